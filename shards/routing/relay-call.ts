import {
  MAX_WAIT_MS,
  RELAY_SPACE,
  type RelayReport,
  type RelayRequest,
  type RelayTask,
  type TenantGroup,
} from '../protocol/relay-wire.ts'
import { HOLD_RENEWAL_MS } from '../protocol/timing.ts'
import type { ObjectCall } from '../transport/namespace-call.ts'

/** Objects that share a machine answer one after another, so the wait grows with their number. */
const WAIT_PER_TENANT_MS = 15

/** Resolves to nothing where the coordinator cannot relay. The caller must then call the tenants itself. */
export type RelayCall = (task: RelayTask, groups: readonly TenantGroup[]) => Promise<RelayReport | undefined>

/** `call` must allow a request its `waitMs` on top of `timeoutMs`, which is what one object may take. */
export function relayCall(call: ObjectCall, namespace: string, timeoutMs: number): RelayCall {
  return async (task, groups) => {
    const count = groups.reduce((sum, group) => sum + group.tenants.length, 0)
    const waitMs = Math.min(timeoutMs + count * WAIT_PER_TENANT_MS, MAX_WAIT_MS)
    const request: RelayRequest = { task: lasting(task, waitMs), groups, waitMs }
    try {
      return (await call({ namespace, space: RELAY_SPACE, shard: 0 }, 'relay', request)) as RelayReport
    } catch (error) {
      if (lacksRelay(error)) return undefined
      throw error
    }
  }
}

/** Makes a hold last for two fan-outs. A tenant may be the first to get the hold, and the last to get its renewal. */
function lasting(task: RelayTask, waitMs: number): RelayTask {
  if (task.kind !== 'hold') return task
  return { ...task, lifeMs: Math.max(task.lifeMs ?? 0, 2 * (waitMs + HOLD_RENEWAL_MS)) }
}

/** The first release's object has no such method, and its front refuses the address. */
function lacksRelay(error: unknown): boolean {
  const { code, message } = Object(error) as Record<string, unknown>
  return code === 'INVALID_ARGUMENT' || /does not implement|not a function/.test(String(message))
}
