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
} satisfies Record<string, Plugin>

export type SabotageName = keyof typeof SABOTAGES
