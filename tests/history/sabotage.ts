import type { Plugin } from 'esbuild'
import { substitute } from '../support/substitute.ts'

/** Faults that are put into today's source as it is bundled, to show that the checker notices. */
export const SABOTAGES = {
  /** A request goes on trusting its first check after the database has shown it something newer. */
  'no-check-after-miss': substitute(
    /coordinated-authority\.ts$/,
    'this.#session.saw(this.#isolate.moment())',
    '',
  ),

  /** A function depends only on those of its reads that reached the database. */
  'no-nested-hits': substitute(/memo\/recording\.ts$/, 'footprint: footprintOf(basis)', 'footprint: []'),

  /** A function outlives the dates in its filters. */
  'no-passing-dates': substitute(/memo\/recording\.ts$/, 'if (bounds?.length)', 'if (false)'),
} satisfies Record<string, Plugin>

export type SabotageName = keyof typeof SABOTAGES
