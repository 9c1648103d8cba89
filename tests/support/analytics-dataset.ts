interface Point {
  indexes: string[]
  blobs: string[]
  doubles: number[]
}

const bytes = (text: string) => new TextEncoder().encode(text).length

/** Two Analytics Engine bindings that keep their points and enforce the limits, which Miniflare's do not. */
export function analyticsEngine() {
  let written = 0
  const binding = () => {
    const points: Point[] = []
    return {
      points,
      /** The total of `doubleN` over the points of one kind, and one model if given. */
      sum: (column: number, kind: string, model?: string) =>
        points
          .filter(({ blobs }) => blobs[0] === kind && (model === undefined || blobs[1] === model))
          .reduce((total, { doubles }) => total + (doubles[column - 1] ?? 0), 0),
      writeDataPoint({ indexes, blobs, doubles }: Point) {
        if (indexes.length > 1 || bytes(indexes.join('')) > 96) throw new TypeError('One index of 96 bytes')
        if (blobs.length > 20 || bytes(blobs.join('')) > 16_000)
          throw new TypeError('20 blobs of 16,000 bytes')
        if (doubles.length > 20 || !doubles.every(Number.isFinite)) throw new TypeError('20 doubles')
        if (++written > 250) throw new Error('250 points in one invocation')
        points.push(structuredClone({ indexes, blobs, doubles }))
      },
    }
  }
  return {
    dataset: binding(),
    invalidationDataset: binding(),
    nextInvocation() {
      written = 0
    },
  }
}
