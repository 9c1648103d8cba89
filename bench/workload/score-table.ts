import { duration, figure, percent, ratio, type Table, whole } from '../output/report.ts'
import type { Score } from './play.ts'

/** `none` is the plain client. */
export const scoreTable = (scores: { readonly none: Score }): Table => ({
  columns: ['', 'A second', 'To plain', 'Median', 'p99', 'Wrong reads', 'Of ideal hits', 'SQL each'],
  rows: Object.values<Score>(scores).map((score) => [
    score.name,
    whole(score.perSecond),
    ratio(score.perSecond / scores.none.perSecond),
    duration(score.latency.median),
    duration(score.latency.p99),
    `${whole(score.wrongReads)} of ${whole(score.reads)}`,
    percent(score.hits / score.idealHits),
    figure(score.statements / score.operations),
  ]),
})
