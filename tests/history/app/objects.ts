import { newWorkersRpcResponse } from 'capnweb'

export { EpochCoordinator } from 'prisma-boost/coordinator'

/** Hosts the coordinator, and lends its binding to the isolates that run in Node. */
export default {
  fetch: (request: Request, env) =>
    newWorkersRpcResponse(request, {
      call: async (name: string, method: string, argument: unknown) =>
        structuredClone(await env.EPOCH_COORDINATOR.getByName(name)[method](argument)),
    }),
}
