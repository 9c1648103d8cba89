import { expect, test } from 'vitest'
import { DEFAULT_SPACE } from '../../shards/protocol/address.ts'
import type { Call } from '../../shards/protocol/wire.ts'
import { Topology } from '../../shards/routing/topology.ts'
import { namespaceCall } from '../../shards/transport/namespace-call.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { localCoordinator } from '../support/node-cache.ts'

test('a kept client asks for a layout at once, where its last question ended with an earlier request', async () => {
  const real = namespaceCall(localCoordinator().namespace)
  let calls = 0
  let nowMs = 0
  const call = ((...args: Parameters<Call>) =>
    ++calls === 1 ? new Promise(() => {}) : real(...args)) as Call
  // A short request ends before any of its timers.
  const runtime = { ...systemRuntime, now: () => nowMs, setTimer: () => () => {} }
  const topology = new Topology({ call, runtime, namespace: '' })
  void topology.refresh(DEFAULT_SPACE)
  void topology.refresh(DEFAULT_SPACE)
  expect(calls).toBe(1)
  nowMs += 5000
  const asked = topology.refresh(DEFAULT_SPACE)
  expect(calls).toBe(2)
  expect(await asked).toMatchObject({ shards: 1 })
})
