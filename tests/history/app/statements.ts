/** A statement on its way to the database. Its caller hears nothing until the tap that was given it returns. */
export interface Statement {
  readonly sql: string
  readonly isInTransaction: boolean
  /** Passes it on, and resolves when the database has answered. It still can after `cut`. */
  send(): Promise<void>
  /** Breaks the caller's connection. */
  cut(): void
}

export type Tap = (statement: Statement) => Promise<void>

export const isWrite = (sql: string): boolean => /^(INSERT|UPDATE|DELETE)\b/.test(sql)

/** Only these are shown to a tap. */
export const isTapped = (sql: string): boolean => isWrite(sql) || sql === 'COMMIT'

/** Taps a statement where no socket lies between the client and its database. */
export function runTapped<Result>(
  tap: Tap | undefined,
  { sql, isInTransaction }: Pick<Statement, 'sql' | 'isInTransaction'>,
  run: () => Promise<Result>,
): Promise<Result> {
  if (!tap || !isTapped(sql)) return run()
  return new Promise((resolve, reject) => {
    let result: Promise<Result> | undefined
    const send = async () => {
      result = run()
      await result.catch(() => {})
    }
    const cut = () => reject(new Error('D1_ERROR: Network connection lost.'))
    tap({ sql, isInTransaction, send, cut }).then(() => result?.then(resolve, reject), reject)
  })
}
