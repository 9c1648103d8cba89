import type { Call } from '../../tests/differential/steps.ts'
import { type Report, timingTable } from '../output/report.ts'
import { type Arm, type Bench, elapsedMs, ensure, type Timing } from '../rig/bench.ts'
import { retitle, withTwoIncludes } from '../rig/blog.ts'
import { NO_REDIS, type NodeApp, openNodeApps } from '../rig/node-apps.ts'

/** Single operations on long-lived clients, by Node's own clock. */
export async function node(bench: Bench): Promise<Report> {
  const apps = await openNodeApps(bench)
  const read = withTwoIncludes(1)
  let edits = 0
  const edit = () => retitle(1, `Edit ${++edits}`)
  const cases: [caption: string, before: (() => Call) | undefined, timed: () => Call, isHit: boolean][] = [
    ['Hit on a read with two includes', undefined, () => read, true],
    ['Miss on the same read, after a write to its post', edit, () => read, false],
    ['Single-row write', undefined, edit, false],
  ]
  const tables = []
  for (const [caption, before, timed, isHit] of cases) {
    const armOf = (app: NodeApp): Arm => ({
      name: `${caption}: ${app.name}`,
      async sample(round) {
        if (before) await app.run(before())
        await app.settle()
        const statements = app.statements()
        const ms = await elapsedMs(() => app.run(timed()))
        await app.settle()
        const wasHit = app.statements() === statements
        ensure(round < 0 || wasHit === (isHit && app !== apps.none), `"${this.name}" took another path`)
        return ms
      },
    })
    const arms = Object.fromEntries(Object.values(apps).map((app) => [app.name, armOf(app)]))
    const timings = await bench.compare(arms, bench.size(isHit ? 800 : 250, 5))
    tables.push(timingTable(caption, Object.entries<Timing>(timings)))
  }
  return { tables, notes: apps.redis ? [] : [NO_REDIS] }
}
