/** Prisma's message quotes the call, marks in it what would fit, and ends with the cause. */
export function describeRefusal(error: unknown): { error: string; message: string } {
  const message = (error instanceof Error ? error.message : String(error)).trim()
  const options = [...message.matchAll(/^\? +(\w+)\??:/gm)].map(([, name]) => name)
  const cause = (message.split('\n').at(-1) ?? '').replace(/ *Available options are .*/, '')
  const hints = [
    ...(options.length > 0 ? [`It also takes ${options.join(', ')}.`] : []),
    ...(/Expected [^,]*\bBoolean\b/.test(cause) ? ['Write true or false.'] : []),
    ...(/Expected [^,]*\bInt\b/.test(cause) ? ['Write a whole number.'] : []),
  ]
  return { error: [cause, ...hints].join(' '), message }
}
