/** The databases that the checker runs on, and what each can do. */
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'
import type { Defer } from '../../differential/rig.ts'
import { createMariaDatabase, startMariaDb } from '../../support/mariadb.ts'
import { createDatabase } from '../../support/migrate-postgres.ts'
import { migrationsOf } from '../../support/migrations.ts'
import { startPostgres } from '../../support/postgres.ts'
import { type Framing, MYSQL, POSTGRES } from './proxy.ts'

export interface Server {
  /** Where a scene's rows are. */
  urlFor(scene: number): string
  /** The same for a role that the policies apply to. */
  readonly restrictedUrl?: string
}

export interface Database {
  /** A folder of prisma/. */
  readonly schema: string
  readonly driver: 'pg' | 'mariadb' | 'd1' | 'sqlite'
  readonly host: 'workerd' | 'node'
  /** Present where a socket leads to it. */
  readonly framing?: Framing
  readonly canRollBack: boolean
  readonly hasPolicies?: boolean
  start(defer: Defer): Promise<Server>
}

/** A project is seen by its tenant, and an item by the members of its own. */
const POLICIES = `
  CREATE ROLE app LOGIN;
  GRANT ALL ON project, item, membership TO app;
  ALTER TABLE project ENABLE ROW LEVEL SECURITY;
  ALTER TABLE item ENABLE ROW LEVEL SECURITY;
  ALTER TABLE project ADD owner text GENERATED ALWAYS AS (tenant_id) STORED;
  CREATE POLICY own ON project USING (owner = current_setting('app.tenant')) WITH CHECK (true);
  CREATE POLICY member ON item USING (EXISTS (
    SELECT 1 FROM membership m
    WHERE m.scene = item.scene AND m.tenant_id = item.tenant_id AND m.user_id = current_setting('app.member')
  )) WITH CHECK (true)`

/** Each is for one incident, which declares it. No other play has an item 19 or 50. */
const TRIGGERS = `
  CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN UPDATE item SET v = v + 1 WHERE id = OLD.id; RETURN NULL; END $$;
  CREATE TRIGGER keep BEFORE DELETE ON item FOR EACH ROW WHEN (OLD.id % 100 = 19) EXECUTE FUNCTION keep();
  CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN UPDATE item SET v = v + 1 WHERE id % 100 = 50; RETURN NULL; END $$;
  CREATE TRIGGER tally AFTER DELETE ON membership FOR EACH STATEMENT EXECUTE FUNCTION tally()`

function postgres(hasPolicies: boolean): Database {
  async function start(defer: Defer): Promise<Server> {
    const server = await startPostgres(['max_connections=600', 'deadlock_timeout=100ms', 'jit=off'])
    defer(server.stop)
    const url = await createDatabase(server.url, [
      ...migrationsOf('history-pg'),
      hasPolicies ? POLICIES : TRIGGERS,
    ])
    return {
      urlFor: () => url,
      restrictedUrl: hasPolicies ? url.replace('//postgres:', '//app:') : undefined,
    }
  }
  return {
    schema: 'history-pg',
    driver: 'pg',
    host: 'workerd',
    framing: POSTGRES,
    canRollBack: true,
    hasPolicies,
    start,
  }
}

/** InnoDB locks the gaps beside the rows that it changes. A row after each scene keeps those locks from the next. */
const FENCES = `
  INSERT INTO project SELECT seq, seq, 'c', 0, 0 FROM seq_99_to_999999_step_100;
  INSERT INTO item SELECT seq, seq, 'c', 0, seq, '2030-01-01' FROM seq_99_to_999999_step_100;
  INSERT INTO membership SELECT seq, seq, 'c', '' FROM seq_99_to_999999_step_100;
  ANALYZE TABLE project, item, membership`

function mariaDb(engine: 'InnoDB' | 'MyISAM'): Database {
  async function start(defer: Defer): Promise<Server> {
    const server = await startMariaDb([`--default-storage-engine=${engine}`, '--max-connections=900'])
    defer(server.stop)
    const url = await createMariaDatabase(server.url, [...migrationsOf('history-mysql'), FENCES])
    return { urlFor: () => url }
  }
  return {
    schema: 'history-mysql',
    driver: 'mariadb',
    host: 'workerd',
    framing: MYSQL,
    canRollBack: engine === 'InnoDB',
    start,
  }
}

/** A file for each scene, since one open transaction would stop all the others. */
async function startSqlite(defer: Defer): Promise<Server> {
  const folder = mkdtempSync(join(tmpdir(), 'prisma-boost-history-'))
  defer(() => rmSync(folder, { recursive: true, force: true }))
  const empty = join(folder, 'empty.db')
  using database = new DatabaseSync(empty)
  database.exec([...migrationsOf('history'), 'PRAGMA journal_mode = WAL'].join(';'))
  return {
    urlFor(scene) {
      const file = join(folder, `${scene}.db`)
      copyFileSync(empty, file)
      return `file:${file}`
    },
  }
}

export const DATABASES = {
  postgres: postgres(false),
  'postgres-rls': postgres(true),
  innodb: mariaDb('InnoDB'),
  myisam: mariaDb('MyISAM'),
  d1: {
    schema: 'history',
    driver: 'd1',
    host: 'workerd',
    canRollBack: false,
    start: async () => ({ urlFor: () => '' }),
  },
  sqlite: { schema: 'history', driver: 'sqlite', host: 'node', canRollBack: true, start: startSqlite },
} satisfies Record<string, Database>

export type DatabaseName = keyof typeof DATABASES
