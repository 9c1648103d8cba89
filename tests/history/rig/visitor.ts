import type { App, Visit } from '../app/app.ts'
import type { Tap } from '../app/statements.ts'
import type { Write } from '../app/writes.ts'
import { nameOf, type Query, type Request } from '../judge/judge.ts'
import type { Row } from '../judge/rows.ts'
import type { Scene } from './scene.ts'

interface Reading {
  /** The request then settles. */
  readonly isLast?: boolean
  /** Runs while the coordinator's answer to a lookup is on its way back. */
  readonly pause?: () => Promise<void>
}

/** One request to the app, with its own cached client. What it is told goes into the scene's history. */
export class Visitor {
  readonly #scene: Scene
  #request: Request
  readonly #remote: ReturnType<App['open']>
  readonly #tap: Tap | undefined
  readonly #name: string

  constructor(scene: Scene, isolate: number, visit: Visit, tap?: Tap) {
    const { caller, options } = visit
    this.#scene = scene
    this.#request = { began: scene.tick(), caller, isolate, consistency: options.consistency ?? 'strong' }
    // Not awaited: Cap'n Web sends the first call behind it.
    this.#remote = scene.rig.apps[isolate].open(visit)
    this.#tap = tap
    this.#name = `${nameOf(caller)} in isolate ${isolate}`
  }

  /** Resolves to whether all were hits. */
  async read(
    moment: string,
    queries: readonly Query[],
    { isLast = false, pause }: Reading = {},
  ): Promise<boolean> {
    const began = this.#scene.tick()
    try {
      const { results, isHit } = await this.#remote.read(queries, isLast, pause)
      for (const [index, query] of queries.entries())
        this.#record(moment, began, query, results[index], isHit)
      return isHit
    } catch (error) {
      this.#scene.fail('error', `${moment}, a read threw: ${error.message}`)
      return false
    }
  }

  /** Resolves to its error, if any. Given `shows`, its result counts as the answer to that query. */
  async write(write: Write, pause = async () => {}, shows?: Query): Promise<string | undefined> {
    const scene = this.#scene
    const span = { began: scene.tick(), ended: Infinity }
    scene.writes.push(span)
    scene.trace?.(`${this.#name} writes: ${write.form}, ${write.closing}, ${JSON.stringify(write.calls)}`)
    const { result, error } = await this.#remote.write(write, pause, this.#tap)
    span.ended = scene.tick()
    scene.trace?.(`${this.#name} ${error ? `got ${error}` : 'has written'}`)
    if (shows && !error) this.#record('in a write', span.began, shows, result, false)
    return error
  }

  /** Begins a further request, whose client is made by extending this one's. */
  async extend(): Promise<void> {
    this.#request = { ...this.#request, began: this.#scene.tick() }
    await this.#remote.extend()
  }

  /** Whether its calls fail to reach the coordinator. */
  async cutOff(value: boolean): Promise<void> {
    await this.#remote.cutOff(value)
  }

  /** Waits for its background work. */
  async settle(): Promise<void> {
    await this.#remote.settle()
  }

  close(): void {
    this.#remote[Symbol.dispose]?.()
  }

  #record(moment: string, began: number, query: Query, result: unknown, isHit: boolean): void {
    const [scene, request] = [this.#scene, this.#request]
    const mayBeDirty =
      !isHit && scene.sharesWriters(request.isolate) && scene.writes.some(({ ended }) => ended > began)
    scene.reads.push({ request, moment, began, ended: scene.tick(), query, result, isHit, mayBeDirty })
    scene.trace?.(`  ${moment}: ${this.#name}, ${query.name}${isHit ? ' (hit)' : ''}: ${brief(result)}`)
  }
}

function brief(result: unknown): string {
  if (Array.isArray(result)) return `[${result.map(brief).join(', ')}]`
  if (!result || typeof result !== 'object') return String(result)
  const { id, tenantId, v, items } = result as Row['data']
  return `${id % 100}${tenantId} v${v}${items ? ` ${brief(items)}` : ''}`
}
