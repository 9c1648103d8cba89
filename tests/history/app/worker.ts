import { newWorkersRpcResponse } from 'capnweb'
import { createApp } from './app.ts'

/** The checker keeps one WebSocket open to each isolate, so that its many short requests can share connections. */
export default {
  fetch(request: Request, env) {
    const objects = env.EPOCH_COORDINATOR
    const app = createApp({
      env,
      isWorker: true,
      idFromName: (name) => objects.idFromName(name),
      call: (id, method, argument) => objects.get(id)[method](argument),
    })
    return newWorkersRpcResponse(request, app)
  },
}
