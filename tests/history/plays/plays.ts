/** Everything that can be played on a database, by name. */
import { Random } from '../../differential/random.ts'
import { DATABASES, type DatabaseName } from '../rig/databases.ts'
import type { Mode, Scene } from '../rig/scene.ts'
import { playCell } from './cell.ts'
import { INCIDENTS } from './incidents.ts'
import { playRandom, randomOptions } from './random-run.ts'
import { cellsOf, nameOfCell, whyImpossible } from './table.ts'

export interface Play {
  readonly name: string
  readonly database: DatabaseName
  readonly mode: Mode
  /** Why it cannot be played. */
  readonly impossible?: string
  /** `patience` grows when an earlier attempt did not reach its fault. */
  run(scene: Scene, patience: number): Promise<void>
}

/** A client that is older than `maxStalenessMs` reads as in strong mode, which would prove nothing of this one. */
const PER_REQUEST = { consistency: 'request', maxStalenessMs: 30_000, learn: true }

export const MODES = {
  strong: { options: {}, wrapping: 'none' },
  request: { options: PER_REQUEST, wrapping: 'none' },
  memoize: { options: {}, wrapping: 'memoize' },
  response: { options: PER_REQUEST, wrapping: 'response' },
} satisfies Record<string, Mode>

export type ModeName = keyof typeof MODES

const MODE_NAMES = Object.keys(MODES) as ModeName[]

export interface Choice {
  readonly seeds: readonly number[]
  /** Without one, an incident is played in each mode, and the other plays take them in turn. */
  readonly mode?: ModeName
}

export function playsOf(database: DatabaseName, { seeds, mode }: Choice): Play[] {
  const modeFor = (turn: number): Mode => MODES[mode ?? MODE_NAMES[turn % MODE_NAMES.length]]
  const cells = cellsOf(database).map(
    (cell, index): Play => ({
      name: nameOfCell(cell),
      database,
      // Taken in turn, a mode would always meet the same setting.
      mode: modeFor(new Random(index).int(0, 999)),
      impossible: whyImpossible(cell),
      run: (scene, patience) => playCell(scene, cell, patience),
    }),
  )
  const incidents = Object.entries(INCIDENTS)
    .filter(([, { appliesTo }]) => appliesTo(DATABASES[database]))
    .flatMap(([name, { play, modes = MODE_NAMES }]) =>
      (mode ? [mode] : modes).map(
        (each): Play => ({ name: `${database}/${name}/${each}`, database, mode: MODES[each], run: play }),
      ),
    )
  const runs = seeds.map((seed): Play => {
    const { options, wrapping } = modeFor(seed)
    return {
      name: `${database}/random/${seed}`,
      database,
      mode: { options: { ...randomOptions(seed), ...options }, wrapping },
      run: (scene) => playRandom(scene, seed),
    }
  })
  return [...cells, ...incidents, ...runs]
}
