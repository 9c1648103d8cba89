/** The mark rides on a write's label, which coordinators of every release keep and hand back as it is. */
const UNCERTAIN = '?'

/** The label of a write that failed or was widened: its changes are what it may have done, not what it did. */
export const uncertain = (label: string): string => (label.endsWith(UNCERTAIN) ? label : label + UNCERTAIN)

export function readLabel(label: string): { readonly write: string; readonly isUncertain?: true } {
  return label.endsWith(UNCERTAIN) ? { write: label.slice(0, -1), isUncertain: true } : { write: label }
}
