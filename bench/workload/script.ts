/** The operations of a run with their right answers, worked out before anything is timed. */
import * as config from '../../prisma/blog-pg/generated/cacheConfig.ts'
import { Prisma } from '../../prisma/blog-pg/node/generated/client.ts'
import { Answers } from '../../tests/differential/answers.ts'
import { type BlogOperation, BlogWorkload } from '../../tests/differential/blog-workload.ts'
import { type Bench, times, warmUpRounds } from '../rig/bench.ts'
import { SEED } from '../rig/blog.ts'
import { openNodeApp } from '../rig/node-apps.ts'

export interface ScriptStep {
  readonly operation: BlogOperation
  /** What a plain client returned, on a database of its own that has had the same writes. */
  readonly expected: unknown
  /** The same read was made before, and its answer is the same. */
  readonly isIdealHit: boolean
}

export interface Script {
  /** Brings a cache to its steady state. */
  readonly preamble: readonly BlogOperation[]
  readonly rounds: number
  /** The operations of a round, as numbered by `Bench.compare`. */
  block(round: number): readonly ScriptStep[]
}

const exact = new Answers(config.models, Prisma, false)
const masked = new Answers(config.models, Prisma, true)

/** Each database has its own timestamps, so those are compared by type alone. */
export const isRight = ({ operation, expected }: ScriptStep, result: unknown, asJson: boolean): boolean =>
  masked.of(operation, result) ===
  masked.of(operation, asJson ? JSON.parse(JSON.stringify(expected)) : expected)

export function scriptFor(bench: Bench, writeShare: number): Promise<Script> {
  return bench.once(`script ${writeShare}`, async () => {
    const workload = new BlogWorkload({ seed: SEED, writeShare })
    const oracle = await openNodeApp(bench, 'The oracle')
    const [preambleLength, blockLength] = [bench.size(2000, 60), bench.size(50, 15)]
    const rounds = bench.size(24, 2)
    const warmUp = warmUpRounds(rounds)
    const latest = new Map<string, string>()
    const lines: ScriptStep[] = []
    for (const operation of times(preambleLength + (warmUp + rounds) * blockLength, () => workload.next())) {
      const expected = await oracle.run(operation)
      const [key, answer] = [JSON.stringify(operation), exact.of(operation, expected)]
      lines.push({ operation, expected, isIdealHit: operation.kind === 'read' && latest.get(key) === answer })
      latest.set(key, answer)
    }
    return {
      preamble: lines.splice(0, preambleLength).map(({ operation }) => operation),
      rounds,
      block: (round) => lines.slice((round + warmUp) * blockLength, (round + warmUp + 1) * blockLength),
    }
  })
}
