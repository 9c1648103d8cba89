import { expect, test } from 'vitest'
import { stage } from '../simulation/stage.ts'

test("in Node, a session's fill shares a call with the check that follows it, and others get the entry", () => {
  const { clock, isolate, database, play } = stage()
  database.queryMs = 5
  return play(async () => {
    const client = isolate({ isWorker: false }).request({ consistency: 'session' })
    await client.write(1)
    await clock.sleep(10)
    const before = client.calls()
    expect([await client.read(), await client.read(), await client.read()]).toEqual([1, 1, 1])
    await clock.sleep(10)
    expect(client.calls() - before).toBe(2)
    expect([await isolate().request().read(), database.queries]).toEqual([1, 1])
  })
})
