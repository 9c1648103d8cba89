/** What capture cannot see, and what to do about it. */
import type { Blindness, TableState, Watched } from './log-reader.ts'

export const INSTALL_ADVICE = 'Run `npx prisma-boost capture --write`, and apply the migration.'

/** The models and join tables whose reads must bypass. */
export interface Unseen {
  readonly topics: readonly string[]
  readonly message: string
}

const EXCLUDE = "add the model to the generator's `exclude`"

const PROBLEMS: Record<Blindness, (names: string) => string> = {
  'no-triggers': (names) =>
    `The triggers on ${names} are missing, disabled or do not match the schema. ${INSTALL_ADVICE} If the last migration is up to date, run its SQL again. For a virtual table, ${EXCLUDE}.`,
  'old-triggers': (names) =>
    `The triggers of prisma-boost 0.2 can miss changes to ${names}. ${INSTALL_ADVICE}`,
  absent: (names) => `The database has no ${names}. Apply your migrations.`,
  'not-owned': (names) =>
    `The role that installed capture does not own ${names}. Make it the owner and run the migration's SQL again, or ${EXCLUDE}.`,
  inherited: (names) => `Other tables inherit from ${names}. Use partitions instead, or ${EXCLUDE}.`,
  foreign: (names) => `The rows of ${names} are on another server, so ${EXCLUDE}.`,
  'undeclared-view': (names) => `A view has no triggers: list what ${names} reads in the \`views\` option.`,
}

const isBlind = (status: TableState[0]): status is Blindness => status in PROBLEMS

export function unseenAmong(watched: readonly Watched[], tables: readonly TableState[]): Unseen | undefined {
  const names = new Map<Blindness, string[]>()
  const topics: string[] = []
  for (const [index, [status]] of tables.entries()) {
    if (!isBlind(status)) continue
    const { topic, name } = watched[index] as Watched
    names.set(status, [...(names.get(status) ?? []), name])
    topics.push(topic)
  }
  if (topics.length === 0) return undefined
  const problems = [...names].map(([status, some]) =>
    PROBLEMS[status](some.slice(0, 3).join(', ') + (some.length > 3 ? ` and ${some.length - 3} more` : '')),
  )
  return {
    topics,
    message: `capture cannot see some tables, so their reads go to the database. ${problems.join(' ')}`,
  }
}
