/** The ways in which an app can wrap and end its writes. */

export const FORMS = ['none', 'batch', 'interactive', 'nested', 'retried'] as const
export type Form = (typeof FORMS)[number]

export type Call =
  { readonly model: string; readonly operation: string; readonly args: object } | { readonly sql: string }

export interface Write {
  readonly form: Form
  readonly calls: readonly Call[]
  readonly closing: 'commit' | 'throw' | 'raw-commit'
  /** Prisma's limit for a transaction. */
  readonly timeoutMs: number
  /** A project that the caller can see, for reads that must succeed. */
  readonly projectId: number
  /** The code of an error that the app catches, to go on with its transaction. */
  readonly tolerates?: string
  /** An interactive transaction then awaits none of its calls, and starts this one just after its callback ends. */
  readonly straggler?: Call
}

const MISSING = { where: { id: -1 } }

const start = (client, call: Call) =>
  'sql' in call ? client.$executeRawUnsafe(call.sql) : client[call.model][call.operation](call.args)

/** `pause` is called where the app has control while its transaction is open. */
export function runWrite(prisma, write: Write, pause: () => Promise<void>): Promise<unknown> {
  const { form, calls, closing, timeoutMs, tolerates, straggler } = write
  const limits = { timeout: timeoutMs, maxWait: 120_000 }
  const runCalls = async (client) => {
    let result: unknown
    for (const call of calls)
      result = await start(client, call).catch((error) => {
        if (!tolerates || error.code !== tolerates) throw error
      })
    return result
  }
  const close = async (tx) => {
    await pause()
    // After Prisma's timeout, it is this query that fails.
    await tx.project.count(MISSING)
    if (closing === 'raw-commit') await tx.$executeRawUnsafe('COMMIT')
    if (closing !== 'commit') throw new Error('The app gave up.')
  }
  const straggle = async (tx) => {
    runCalls(tx).catch(() => {})
    await pause()
    setTimeout(() => start(tx, straggler).catch(() => {}), 20)
  }
  const members = (client) => [
    ...calls.map((call) => start(client, call)),
    closing === 'raw-commit' ? client.$executeRawUnsafe('COMMIT') : client.project.count(MISSING),
    ...(closing === 'commit' ? [] : [client.project.findFirstOrThrow(MISSING)]),
  ]

  const forms = {
    async none() {
      if (closing !== 'raw-commit') return runCalls(prisma)
      await prisma.$executeRawUnsafe('BEGIN')
      try {
        await runCalls(prisma)
        await pause()
      } finally {
        await prisma.$executeRawUnsafe('COMMIT')
      }
    },
    batch: () => prisma.$transaction(members(prisma), limits),
    interactive: () =>
      prisma.$transaction(straggler ? straggle : (tx) => runCalls(tx).then(() => close(tx)), limits),
    nested: () =>
      prisma.$transaction(async (outer) => {
        if (closing !== 'throw') return outer.$transaction(runCalls).then(() => close(outer))
        // Only the inner one is undone, and the outer one commits.
        await outer.$transaction((inner) => runCalls(inner).then(() => close(inner))).catch(() => {})
      }, limits),
    // A batch whose first member fails once, under a hook that tries every operation twice.
    retried() {
      const $allOperations = async ({ operation, args, query }) => {
        const first = await query(operation === 'findUniqueOrThrow' ? MISSING : args).catch(() => {})
        // Prisma resolves the members after the one that failed with `undefined`.
        return first ?? query(args)
      }
      const client = prisma.$extends({ query: { $allOperations } })
      const flaky = client.project.findUniqueOrThrow({ where: { id: write.projectId } })
      return client.$transaction([flaky, ...members(client)], limits)
    },
  }
  return forms[form]()
}
