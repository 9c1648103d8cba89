/** An app with many tenants, whose every request counts its calls to the coordinator and may make only 1,000. */
import { PrismaD1 } from '@prisma/adapter-d1'
import { EpochCoordinator as Coordinator } from '../../../coordinator/index.ts'
import * as config from '../../../prisma/tracker/generated/cacheConfig.ts'
import { PrismaClient } from '../../../prisma/tracker/generated/client.ts'
import { Topology } from '../../../shards/routing/topology.ts'
import { namespaceCall } from '../../../shards/transport/namespace-call.ts'
import { systemRuntime } from '../../../shards/util/runtime.ts'
import { createCacheExtension } from '../../../src/index.ts'
import { limitedBinding } from '../limited-binding.ts'

export { Coordinator as EpochCoordinator }

const members = (db, tenantId) =>
  db.membership.findMany({ where: { tenantId }, select: { userId: true }, orderBy: { userId: 'asc' } })

export default {
  async fetch(request, env, ctx) {
    const { tenants, enrol, write } = await request.json()
    const { namespace, calls } = limitedBinding(env.EPOCH_COORDINATOR)
    const errors: string[] = []
    const outcomes: string[] = []
    let tenantId: string | undefined
    const db = new PrismaClient({ adapter: new PrismaD1(env.DB) }).$extends(
      createCacheExtension({
        config,
        coordinator: { namespace },
        executionCtx: ctx,
        learn: false,
        onCoordinatorDown: 'reject-writes',
        // Writes run with the default timeout. Reads may meet an object that is only just being made.
        ...(tenants && { operationTimeout: 30_000, defaultTTL: 3600 }),
        getPrivateContext: () => ({ tenantId }),
        onRead: ({ outcome }) => void outcomes.push(outcome),
        onError: (error) => void errors.push(String(error)),
      }),
    )
    const topology = new Topology({ call: namespaceCall(namespace), runtime: systemRuntime, namespace: '' })
    await Promise.all((enrol ?? []).map((tenant) => topology.enrol(tenant)))
    const answers = []
    for (tenantId of tenants ?? [])
      answers.push((await members(db, tenantId)).map((row) => row.userId).join())
    if (write) await db[write.model][write.operation](write.args)
    await db.$cleanup()
    return Response.json({ answers, outcomes, errors, calls: calls() })
  },
}
