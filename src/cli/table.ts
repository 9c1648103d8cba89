/** A longer cell overflows its own row, and leaves the others as they are. */
const MAX_WIDTH = 48

/** Aligned columns. Cells may hold other people's text, such as tenant ids, so none can steer the terminal. */
export function table(rows: readonly (readonly (string | number)[])[], indent = ''): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))))
  const widths: number[] = []
  for (const row of cells) {
    for (const [column, { length }] of row.entries()) {
      if (length <= MAX_WIDTH) widths[column] = Math.max(widths[column] ?? 0, length)
    }
  }
  return cells
    .map((row) => indent + row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  '))
    .map((line) => line.trimEnd())
    .join('\n')
}

export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}
