/** Pages in the shape of the Epic Stack's: nested loaders that run together, each checking the session for itself. */
import type { Random } from '../../../tests/differential/random.ts'
import type { Args } from '../../../tests/differential/steps.ts'
import {
  type App,
  type AppRequest,
  type Endpoints,
  LOGGED_IN_SHARE,
  numbered,
  pickRequest,
  type Query,
  START,
  WRITE_SHARE,
} from '../app.ts'

const USERS = 60
const NOTES_EACH = 5
const SESSION_MS = 30 * 86_400_000
const IMAGE = { select: { objectKey: true } }
const IMAGES = { select: { id: true, altText: true, objectKey: true } }
const ROLES = {
  select: { name: true, permissions: { select: { entity: true, action: true, access: true } } },
}

type Loader = AppRequest['handle']

interface Member {
  readonly id: string
  readonly username: string
  readonly notes: string[]
  sessionId: string
}

export class Notes implements App {
  readonly #random: Random
  /** The most visited first. */
  readonly #members: Member[] = []
  #ids = 0

  constructor(random: Random) {
    this.#random = random
  }

  async seed(query: Query): Promise<void> {
    const members = numbered(USERS, () => this.#newMember())
    const start = new Date(START)
    const fill = (model: string, data: Args[]): Promise<unknown> => query(model, 'createMany', { data })
    await fill(
      'User',
      members.map((member) => userOf(member, start)),
    )
    await fill(
      'Password',
      members.map(({ id }) => ({ userId: id, hash: `hash of ${id}` })),
    )
    await fill(
      'Avatar',
      members.map(({ id }) => ({ id, userId: id, objectKey: `avatars/${id}` })),
    )
    // Every tenth session expires in the first minutes of the run.
    const expiry = (index: number): Date => new Date(START + (index % 10 === 5 ? index * 2000 : SESSION_MS))
    await fill(
      'Session',
      members.map(({ id, sessionId }, index) => ({
        id: sessionId,
        userId: id,
        expirationDate: expiry(index),
      })),
    )
    const notes = members.flatMap((member) => numbered(NOTES_EACH, () => this.#newNote(member, start)))
    await fill('Note', notes)
    await fill(
      'NoteImage',
      notes
        .filter((_, index) => index % 2 === 0)
        .map(({ id }) => ({ id, noteId: id, objectKey: `images/${id}` })),
    )
    const permissions = ['create', 'read', 'update', 'delete'].map((action) => ({
      id: action,
      action,
      entity: 'note',
      access: 'own',
    }))
    await query('Role', 'create', {
      data: { id: 'user', name: 'user', permissions: { create: permissions } },
    })
    for (const { id } of members)
      await query('User', 'update', { where: { id }, data: { roles: { connect: { id: 'user' } } } })
  }

  next(now: Date): AppRequest {
    const random = this.#random
    if (random.chance(WRITE_SHARE))
      return pickRequest(random, this.#actions(random.zipf(this.#members), now), true)
    return pickRequest(
      random,
      this.#pages(random.chance(LOGGED_IN_SHARE) ? random.zipf(this.#members) : undefined, now),
      false,
    )
  }

  #pages(me: Member | undefined, now: Date): Endpoints {
    const random = this.#random
    const ifLoggedIn = (load: Loader): Loader => whileLoggedIn(me, now, load)
    const root = ifLoggedIn((query) =>
      query('User', 'findUnique', {
        where: { id: me?.id },
        select: { id: true, name: true, username: true, image: IMAGE, roles: ROLES },
      }),
    )
    const page =
      (...loaders: Loader[]): Loader =>
      (query) =>
        Promise.all([root, ...loaders].map((load) => load(query)))
    const person = { id: true, name: true, username: true, image: IMAGE }
    const owner = me && random.chance(0.5) ? me : random.zipf(this.#members)
    const { username } = owner
    const profile: Loader = (query) =>
      query('User', 'findFirst', { where: { username }, select: { ...person, createdAt: true } })
    const notesOf =
      (member: Member): Loader =>
      (query) =>
        query('User', 'findFirst', {
          where: { username: member.username },
          select: { ...person, notes: { select: { id: true, title: true } } },
        })
    const note =
      (where: Args): Loader =>
      (query) =>
        query('Note', 'findFirst', {
          where,
          select: { id: true, title: true, content: true, ownerId: true, updatedAt: true, images: IMAGES },
        })
    const search =
      (contains: string): Loader =>
      (query) =>
        query('User', 'findMany', {
          where: { OR: [{ username: { contains } }, { name: { contains } }] },
          select: person,
          orderBy: { id: 'asc' },
          take: 50,
        })
    const settings = ifLoggedIn(async (query) => {
      const sessions = { select: { sessions: { where: { expirationDate: { gt: now } } } } }
      await query('User', 'findUniqueOrThrow', {
        where: { id: me?.id },
        select: { ...person, email: true, _count: sessions },
      })
      await query('Password', 'findUnique', { where: { userId: me?.id }, select: { userId: true } })
    })
    const editor = (member: Member): Loader =>
      page(notesOf(member), ifLoggedIn(note({ id: random.zipf(member.notes), ownerId: member.id })))
    return {
      '/': [me ? 12 : 0, page],
      '/users': [8, () => page(search(random.zipf(['', '1', '2', 'member3'])))],
      '/users/:name': [20, () => page(profile)],
      '/users/:name/notes': [20, () => page(notesOf(owner))],
      '/users/:name/notes/:id': [35, () => page(notesOf(owner), note({ id: random.zipf(owner.notes) }))],
      '/users/:name/notes/:id/edit': [me ? 12 : 0, () => editor(me as Member)],
      '/settings/profile': [me ? 12 : 0, () => page(settings)],
    }
  }

  #actions(me: Member, now: Date): Endpoints {
    const id = this.#random.zipf(me.notes)
    const session = { expirationDate: new Date(now.getTime() + SESSION_MS) }
    // A member whose session has expired is taken to act all the same, so that the script knows which rows exist.
    const action = (act: Loader): Loader => {
      const check = whileLoggedIn(me, now, async () => {})
      return (query) => check(query).then(() => act(query))
    }
    const save = (note: Args): Loader =>
      action((query) =>
        query('Note', 'upsert', {
          where: { id: note.id },
          create: note,
          update: {
            title: note.title,
            content: note.content,
            updatedAt: now,
            images: { deleteMany: { id: { notIn: [note.id] } } },
          },
          select: { id: true, owner: { select: { username: true } } },
        }),
      )
    const edited = {
      id,
      ownerId: me.id,
      title: `Note ${id}`,
      content: `As of ${now.toJSON()}`,
      updatedAt: now,
    }
    const remove = (): Loader => {
      me.notes.splice(me.notes.indexOf(id), 1)
      return action((query) => query('Note', 'delete', { where: { id } }))
    }
    const logIn = (): Loader => {
      me.sessionId = this.#newId()
      const data = { id: me.sessionId, userId: me.id, ...session }
      return async (query) => {
        await query('User', 'findUnique', {
          where: { username: me.username },
          select: { id: true, password: { select: { hash: true } } },
        })
        await query('Session', 'create', { data, select: { id: true, expirationDate: true, userId: true } })
      }
    }
    const signUp = (): Loader => {
      const member = this.#newMember()
      const { ownerId: _, ...welcome } = this.#newNote(member, now)
      const related = {
        roles: { connect: { name: 'user' } },
        password: { create: { hash: 'new' } },
        notes: { create: welcome },
      }
      const data = {
        id: member.sessionId,
        ...session,
        user: { create: { ...userOf(member, now), ...related } },
      }
      return (query) => query('Session', 'create', { data, select: { id: true, expirationDate: true } })
    }
    const profile = {
      where: { id: me.id },
      data: { username: me.username, name: now.toJSON() },
      select: { username: true },
    }
    const otherSessions = { where: { userId: me.id, id: { not: me.sessionId } } }
    return {
      editNote: [40, () => save(edited)],
      addNote: [20, () => save(this.#newNote(me, now))],
      removeNote: [me.notes.length > 1 ? 6 : 0, remove],
      logIn: [18, logIn],
      logOutElsewhere: [6, () => action((query) => query('Session', 'deleteMany', otherSessions))],
      editProfile: [5, () => action((query) => query('User', 'update', profile))],
      signUp: [5, signUp],
    }
  }

  #newId(): string {
    return `c${String(++this.#ids).padStart(8, '0')}`
  }

  #newMember(): Member {
    const member = {
      id: this.#newId(),
      username: `member${this.#members.length}`,
      notes: [],
      sessionId: this.#newId(),
    }
    this.#members.push(member)
    return member
  }

  #newNote(owner: Member, updatedAt: Date): Args {
    const id = this.#newId()
    owner.notes.unshift(id)
    return { id, ownerId: owner.id, title: `Note ${id}`, content: 'Some words. '.repeat(40), updatedAt }
  }
}

const userOf = ({ id, username }: Member, createdAt: Date): Args => ({
  id,
  username,
  email: `${username}@example.com`,
  createdAt,
})

function whileLoggedIn(me: Member | undefined, now: Date, load: Loader): Loader {
  const where = { id: me?.sessionId, expirationDate: { gt: now } }
  return async (query) =>
    me && (await query('Session', 'findUnique', { where, select: { userId: true } })) && load(query)
}
