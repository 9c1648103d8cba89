/** What capture's objects are called on PostgreSQL. The version in a name lets two formats stand side by side. */
import { LOG, PREFIX } from './tables.ts'

export const LOG_TABLE = `${PREFIX}.${LOG}_v2`
export const POLL = `${PREFIX}.${PREFIX}_poll_v2`
/** A table's trigger function is this and its tag, in the table's own schema. Its triggers' names begin the same. */
export const ROUTINE_PREFIX = `${PREFIX}_v2_`

/** Version 1, which prisma-boost 0.2 installed. */
export const POLL_V1 = `${PREFIX}.${PREFIX}_poll_v1`
export const TRIGGER_V1 = `${PREFIX}_capture`
