/** A warm client that is not built until it is used. A request whose reads all hit never builds its own. */
import { standIn, UNANSWERED } from '../overlay.ts'
import type { Client } from './client.ts'

const TWIN = Symbol('twin')

/** The same on every client of a class that was given nothing but an adapter. */
const SHARED = new Set<string | symbol>([
  'then',
  '_clientVersion',
  '_extensions',
  '_globalOmit',
  '_previewFeatures',
  '_runtimeDataModel',
  '_tracingHelper',
])

/** While a client is unbuilt, another of its class that can be examined in its place. It reaches no database. */
export const twinOf = (client: Client): Client | undefined => (client as { [TWIN]?: Client })?.[TWIN]

/** `build` must give a client like `twin`, but on `adapter`, and must not throw. */
export function unbuiltClient(twin: Client, adapter: unknown, build: () => Client): Client {
  const original = twin._originalClient
  let built: Client | undefined
  const real = (): Client => {
    if (built) return built
    built = build()
    // So that `$parent` leads to the object that the app has.
    Reflect.set(built._originalClient, '_appliedParent', client)
    return built
  }
  const partOf = (name: keyof Client, known: string, value: unknown): object =>
    standIn(
      () => real()[name] as object,
      (key) => (key === known ? value : UNANSWERED),
    )
  let config: object | undefined
  const client: Client = standIn(real, (key) => {
    if (built) return UNANSWERED
    if (SHARED.has(key)) return Reflect.get(original, key)
    switch (key) {
      case TWIN:
        return twin
      case '$disconnect':
        return async () => built?.$disconnect()
      case '_engineConfig':
        config ??= partOf(key, 'adapter', adapter)
        return config
      case '_requestHandler':
        return partOf(key, 'unpack', original._requestHandler.unpack)
      default:
        return UNANSWERED
    }
  })
  return client
}
