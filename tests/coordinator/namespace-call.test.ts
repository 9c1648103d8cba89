import { expect, test } from 'vitest'
import { ownNamespaceCall } from '../../coordinator/relay/own-namespace.ts'
import { namespaceCall, type ObjectCall } from '../../shards/transport/namespace-call.ts'
import { withRepeat } from '../../shards/transport/retry.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'

const address = { namespace: '', space: '__relay__', shard: 0 }

/** workerd has no jurisdictions, so this stands in: an id is its class, its jurisdiction and its name. */
function namespaceOf(className: string, stubs: unknown[], jurisdiction = '') {
  return {
    idFromName: (name: string) => `${className}/${jurisdiction}/${name}`,
    jurisdiction: (within: string) => namespaceOf(className, stubs, within),
    get(id: string, options: unknown) {
      stubs.push([id, options])
      return {
        relay: async (request: unknown) => request,
        hold: () => Promise.reject(Object.assign(new Error('reset'), { retryable: true })),
      }
    },
  }
}

test("the one repeat of a call turns the runtime's own retries off", async () => {
  const stubs: unknown[][] = []
  const call: ObjectCall = namespaceCall(namespaceOf('A', stubs), { locationHint: 'weur' })
  await expect(withRepeat(systemRuntime, (isRepeat) => call(address, 'hold', {}, isRepeat))).rejects.toThrow(
    'reset',
  )
  expect(stubs.map(([, options]) => options)).toEqual([
    { locationHint: 'weur' },
    { locationHint: 'weur', retry: { maxRetries: 0 } },
  ])
})

test.each([
  ['the option', { jurisdiction: 'eu' }, undefined],
  ['its own id', {}, 'eu'],
])(
  'a relay calls its own class, with the hint, in the jurisdiction that %s gives',
  async (_, placement, ofId) => {
    const stubs: unknown[] = []
    const worker: ObjectCall = namespaceCall(namespaceOf('B', []), { ...placement, locationHint: 'weur' })
    const { origin } = (await worker(address, 'relay', {})) as { origin: never }
    let serviceCalls = 0
    const service = new Proxy({}, { get: () => () => serviceCalls++ })
    const env = {
      SECRET: 'text',
      NOTHING: null,
      SERVICE: service,
      EPOCH_COORDINATOR: namespaceOf('A', stubs),
    }
    const ctx = { id: { jurisdiction: ofId, toString: () => 'B/eu/epoch-__relay__' } }
    expect(ownNamespaceCall(ctx as never, env, origin)).toBeUndefined()
    const call = ownNamespaceCall({ ...ctx, exports: { B: namespaceOf('B', stubs) } } as never, env, origin)
    await call?.({ ...address, shard: 1 }, 'relay', {})
    expect([stubs, serviceCalls]).toEqual([[['B/eu/epoch-__relay__#1', { locationHint: 'weur' }]], 0])
  },
)
