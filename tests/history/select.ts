import { Random } from '../differential/random.ts'
import { type Choice, type Play, playsOf } from './plays/plays.ts'
import { DATABASES, type DatabaseName } from './rig/databases.ts'

/** The plays whose names begin as one of the patterns does. In a pattern's part, `*` is anything and `a,b` either. */
export function select(patterns: readonly string[], choice: Choice): Play[] {
  const plays = (Object.keys(DATABASES) as DatabaseName[]).flatMap((database) => playsOf(database, choice))
  const chosen = new Set(
    patterns.flatMap((pattern) => {
      const parts = pattern.split('/').map((part) => part.split(','))
      const found = plays.filter(({ name }) =>
        parts.every((options, index) =>
          options[0] === '*' ? index < name.split('/').length : options.includes(name.split('/')[index]),
        ),
      )
      if (found.length === 0) throw new Error(`No play is called "${pattern}".`)
      return found
    }),
  )
  return plays.filter((play) => chosen.has(play))
}

/** About this share of the plays, in their order. */
export function sample(plays: readonly Play[], share: number, seed: number): Play[] {
  const random = new Random(seed)
  return plays.filter(() => random.chance(share))
}
