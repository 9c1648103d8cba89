/** Many isolates and tenants that read one database with capture on. */
import { PrismaD1 } from '@prisma/adapter-d1'
import * as config from '../../prisma/saas/generated/cacheConfig.ts'
import { PrismaClient } from '../../prisma/saas/generated/client.ts'
import { CAPTURE_SPACE } from '../../shards/protocol/capture-wire.ts'
import { warmClient, withCache } from '../../src/index.ts'
import { coldBinding } from '../../tests/support/cold-binding.ts'
import { watchStatements } from '../../tests/support/statement-log.ts'
import { type Env, pause } from './meter.ts'
import { isPoll } from './protocol.ts'
import { serve } from './serve.ts'

export { MeteredCoordinator } from './objects.ts'

export interface Crowd {
  readonly isolates: number
  readonly tenants: number
  readonly busyMs: number
  readonly idleMs: number
}

const Client = warmClient(PrismaClient)

const commands = {
  async crowd({ isolates, tenants, busyMs, idleMs }: Crowd, env: Env) {
    const counts = { polls: 0, calls: 0, reads: 0, bypasses: 0 }
    const before = (sql: string): void => {
      if (isPoll(sql)) counts.polls++
    }
    const namespace = crypto.randomUUID()
    const work: Promise<unknown>[] = []
    const startedAt = Date.now()
    const visit = async (index: number): Promise<void> => {
      const cold = coldBinding(env.EPOCH_COORDINATOR)
      const get = (id: DurableObjectId): object => {
        const stub = cold.get(id) as unknown as Record<string, (request: unknown) => unknown>
        const counting = (_: object, method: string) => (request: unknown) => {
          counts.calls++
          return stub[method]?.(request)
        }
        return String(id).includes(CAPTURE_SPACE) ? new Proxy({}, { get: counting }) : stub
      }
      const objects = { ...cold, get } as DurableObjectNamespace
      for (let turn = index; Date.now() - startedAt < busyMs; turn += isolates) {
        const tenantId = `tenant-${turn % tenants}`
        const adapter = watchStatements(new PrismaD1(env.D1_0 as D1Database), { before })
        const prisma = withCache(new Client({ adapter }), {
          config,
          namespace,
          capture: true,
          coordinator: { namespace: objects },
          executionCtx: { waitUntil: (promise) => work.push(promise) },
          getPrivateContext: () => ({ tenantId }),
          operationTimeout: 30_000,
          onRead({ reason }) {
            if (reason === 'unavailable') counts.bypasses++
          },
        })
        await prisma.project.findMany({ where: { tenantId } })
        counts.reads++
        await pause(50)
      }
    }
    await Promise.all(Array.from({ length: isolates }, (_, index) => visit(index)))
    while (work.length > 0) await Promise.all(work.splice(0))
    const busy = { ...counts, elapsedMs: Date.now() - startedAt }
    await pause(idleMs)
    return { ...busy, idlePolls: counts.polls - busy.polls }
  },
}

export type CaptureCommands = typeof commands
export default serve<Env>(commands)
