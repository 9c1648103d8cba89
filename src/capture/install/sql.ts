/** What the triggers of both databases have in common. */

/** The log keeps about this many entries. A reader that falls further behind evicts everything. */
export const LOG_SIZE = 10_000
/** Longer text is logged as unknown. */
export const MAX_TEXT_BYTES = 256

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`

export const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`
