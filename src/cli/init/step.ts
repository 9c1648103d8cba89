import { writeFileSync } from 'node:fs'
import type { Input } from '../command.ts'
import { Ambiguity, FileProblem } from '../finding.ts'
import type { TextFile } from '../text-file.ts'

export interface Step {
  readonly what: string
  readonly file: string
  /** `manual` is left to the user on purpose; `failed` is left to the user because we could not do it. */
  readonly status: 'added' | 'present' | 'manual' | 'failed'
  readonly snippet?: string
  readonly reason?: string
}

export function orByHand(what: string, text: string, add: () => Step[]): Step[] {
  try {
    return add()
  } catch (error) {
    if (!(error instanceof FileProblem) || error instanceof Ambiguity) throw error
    const { file, problem, fix } = error.finding
    return [{ what, file, status: 'failed', snippet: text, reason: `${problem} ${fix}` }]
  }
}

export function save(input: Input, file: TextFile, text: string, step: Omit<Step, 'status'>): Step {
  if (input.has('print')) return { ...step, status: 'manual' }
  if (!file.lossless) return { ...step, status: 'failed', reason: 'The file is not UTF-8.' }
  writeFileSync(file.path, (file.hasBom ? '\uFEFF' : '') + text)
  return { ...step, status: 'added' }
}

export const indented = (text: string): string => text.replace(/^(?=.)/gm, '    ')

export function describe({ what, file, status, snippet = '', reason }: Step): string {
  const lines = indented(snippet)
  if (status === 'present') return `${file} already has ${what}.`
  if (status === 'added' && !snippet) return `Wrote ${what} to ${file}.`
  if (status === 'added') return `Added ${what} to ${file}:\n\n${lines}${reason ? `\n\n${reason}` : ''}`
  if (status === 'manual') return `${reason ? `${reason} ` : ''}Add ${what} to ${file}:\n\n${lines}`
  return `Could not add ${what} (${file}). ${reason} To add it by hand:\n\n${lines}`
}
