export interface Finding {
  /** An error breaks the cache. A warning is something that the files cannot settle. */
  readonly level: 'error' | 'warning'
  /** A stable name for scripts to match on. */
  readonly code: string
  readonly file: string
  readonly problem: string
  readonly fix: string
}

/** A file that is missing or cannot be read, which ends the checks that need it. */
export class FileProblem extends Error {
  readonly finding: Finding

  constructor(code: string, file: string, problem: string, fix: string) {
    super(`${file}: ${problem} ${fix}`)
    this.finding = error(code, file, problem, fix)
  }
}

/** The files allow more than one answer, and only a flag can settle it. */
export class Ambiguity extends FileProblem {}

export function error(code: string, file: string, problem: string, fix: string): Finding {
  return { level: 'error', code, file, problem, fix }
}

export function warning(code: string, file: string, problem: string, fix: string): Finding {
  return { level: 'warning', code, file, problem, fix }
}
