import type { Violation } from './judge/judge.ts'
import type { Play } from './plays/plays.ts'
import { type Rig, type Subject, startRig } from './rig/rig.ts'
import { Scene } from './rig/scene.ts'
import { Slots } from './rig/slots.ts'

export interface Outcome {
  readonly play: Play
  readonly violations: readonly Violation[]
  readonly reads: number
  readonly hits: number
  readonly writes: number
}

export interface CheckOptions extends Subject {
  readonly trace?: (line: string) => void
  readonly onOutcome?: (outcome: Outcome) => void
}

const SCENES_AT_ONCE = 4
/** A play that hangs is a finding, and must not hide the others. */
const LONGEST_PLAY_MS = 300_000

/** Plays those that are possible, with one rig for each database. */
export async function check(plays: readonly Play[], options: CheckOptions = {}): Promise<Outcome[]> {
  const possible = plays.filter(({ impossible }) => !impossible)
  const outcomes = [...Map.groupBy(possible, ({ database }) => database)].map(async ([database, group]) => {
    await using stack = new AsyncDisposableStack()
    const rig = await startRig(database, options, (cleanup) => stack.defer(cleanup))
    // On one connection, a write stays held while any transaction of its process is open, whatever its database.
    const slots = rig.database.driver === 'sqlite' ? new Slots(1, false) : new Slots(SCENES_AT_ONCE)
    return await Promise.all(group.map((play) => slots.run(() => perform(play, rig, slots, options))))
  })
  // Every rig is stopped before a failure of one is reported.
  await Promise.allSettled(outcomes)
  return (await Promise.all(outcomes)).flat()
}

async function perform(
  play: Play,
  rig: Rig,
  slots: Slots,
  options: CheckOptions,
  patience = 1,
): Promise<Outcome> {
  const scene = new Scene(rig, slots, play.mode, options.trace)
  scene.trace?.(play.name)
  const overdue = Promise.withResolvers<never>()
  const timer = setTimeout(() => overdue.reject(new Error('it never ended')), LONGEST_PLAY_MS)
  const violations = await Promise.race([
    play.run(scene, patience).then(() => scene.judge()),
    overdue.promise,
  ]).catch((error: Error): Violation[] => [{ kind: 'error', message: `the play failed: ${error.message}` }])
  clearTimeout(timer)
  await scene.close()
  const isUnreached = violations.length > 0 && violations.every(({ kind }) => kind === 'unreached')
  if (isUnreached && patience < 16) return perform(play, rig, slots, options, patience * 4)
  const { reads, writes } = scene
  const outcome = {
    play,
    violations,
    reads: reads.length,
    hits: reads.filter(({ isHit }) => isHit).length,
    writes: writes.length,
  }
  options.onOutcome?.(outcome)
  return outcome
}

export const describeFailure = ({ play, violations }: Outcome): string =>
  `${play.name}: ${violations[0].kind}: ${violations[0].message}${violations.length > 1 ? ` (and ${violations.length - 1} more)` : ''}`
