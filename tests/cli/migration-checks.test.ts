import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { runCli } from '../../src/cli/main.ts'
import { migrationsOf } from '../support/migrations.ts'
import { project, ROOT } from '../support/prisma-project.ts'

const CODES = /^(unseen-|missing-foreign-key|view-as-model)/

/** What `doctor` says of a schema under prisma/ once its own trigger is dropped and further migrations follow. */
async function findings(schema: string, ...later: string[]) {
  const migrations = [...migrationsOf(schema), 'DROP TRIGGER IF EXISTS audit_entry;', ...later].map(
    (sql, index) => [`prisma/migrations/${index}_step/migration.sql`, sql],
  )
  const text = readFileSync(join(ROOT, 'prisma', schema, 'schema.prisma'), 'utf8')
  const cwd = project({ 'prisma/schema.prisma': text, ...Object.fromEntries(migrations) })
  const { stdout } = await runCli(['doctor', '--no-wrangler', '--json'], { cwd, env: {} })
  return JSON.parse(stdout)
    .findings.filter(({ code }) => CODES.test(code))
    .map(({ problem, fix }) => `${problem} ${fix}`)
}

const SQLITE_TRIGGER = `CREATE TRIGGER IF NOT EXISTS count_up AFTER INSERT ON "Desk" BEGIN
  UPDATE "people" SET "score" = CASE WHEN 1 THEN max(1, 2) END, "full_name" = 'a; b' WHERE email = NEW.ownerEmail;
  INSERT INTO Ticket (title) VALUES ('DELETE FROM Org');
END; DELETE FROM Label;`
const POSTGRES_TRIGGER = `CREATE FUNCTION audit() RETURNS void AS $a$ DELETE FROM public."Ticket" $a$ LANGUAGE sql;
CREATE OR REPLACE FUNCTION public.touch() RETURNS trigger AS $$
BEGIN IF NEW.score = 1 THEN NEW."full_name" := 'a'; END IF; PERFORM audit(); RETURN NEW; END $$ LANGUAGE plpgsql;
CREATE TRIGGER touched BEFORE UPDATE OF score ON public.people FOR EACH ROW EXECUTE FUNCTION touch();`
const ON_UPDATE =
  'ALTER TABLE `Ticket` MODIFY `createdAt` DATETIME(3) NOT NULL ON UPDATE CURRENT_TIMESTAMP(3);'
const CASCADE =
  'ALTER TABLE "Desk" ADD CONSTRAINT extra FOREIGN KEY ("floor") REFERENCES "Org"("id") ON DELETE CASCADE;'

test.each(['blog', 'blog-pg', 'saas', 'lab', 'lab-pg', 'lab-mysql', 'lab-mysql-emulated'])(
  'the migrations of %s agree with their schema',
  async (schema) => expect(await findings(schema)).toEqual([]),
)

test.each([
  [
    'lab',
    SQLITE_TRIGGER,
    /table Desk .* sideEffects: \{ Desk: \['Person.score', 'Person.name', 'Ticket'\] \}/,
  ],
  ['lab-pg', POSTGRES_TRIGGER, /table people .* sideEffects: \{ Person: \['Person.name', 'Ticket'\] \}/],
  [
    'lab-pg',
    'CREATE RULE log AS ON DELETE TO "Desk" DO ALSO DELETE FROM "Label";',
    /\{ Desk: \['Label'\] \}/,
  ],
  [
    'lab-pg',
    'CREATE TRIGGER t BEFORE UPDATE ON "Desk" FOR EACH ROW EXECUTE PROCEDURE from_an_extension();',
    /table Desk may write other rows.* sideEffects: \{ Desk: /,
  ],
  [
    'lab-mysql',
    'CREATE DEFINER = `a`@`b` TRIGGER t BEFORE UPDATE ON `Desk` FOR EACH ROW SET NEW.floor = 1; DELETE FROM Org;',
    /\{ Desk: \['Desk.floor'\] \}/,
  ],
  [
    'lab',
    'CREATE TRIGGER t AFTER INSERT ON _LabelToTicket BEGIN DELETE FROM Desk; END;',
    /sideEffects: \{ _LabelToTicket: \['Desk'\] \}/,
  ],
  ['lab-mysql', ON_UPDATE, /table Ticket .* \{ Ticket: \['Ticket.createdAt'\] \}/],
  [
    'lab-pg',
    'ALTER TABLE "Desk" DROP floor, ADD floor int GENERATED ALWAYS AS (id * 2) STORED',
    /'Desk.floor'/,
  ],
  ['lab-pg', CASCADE, /table Desk \(floor\) to Org has ON DELETE CASCADE.* \{ Org: \['Desk'\] \}/],
  [
    'lab-mysql-emulated',
    'ALTER TABLE Passport ADD FOREIGN KEY (personId) REFERENCES people (id) ON DELETE CASCADE ON UPDATE CASCADE',
    /has ON DELETE CASCADE, .* \{ Person: \['Passport'\] \}/,
  ],
  [
    'lab-mysql',
    'ALTER TABLE `_LabelToTicket` DROP FOREIGN KEY `_LabelToTicket_ibfk_2`;',
    /_LabelToTicket lacks a foreign key to Ticket.* \{ Ticket: \['Ticket'\] \}/,
  ],
  [
    'lab',
    'DROP TABLE Passport; CREATE VIEW Passport AS SELECT id FROM people',
    /views: \{ Passport: \['Person'\] \}/,
  ],
])('on %s, doctor names %s', async (schema, sql, expected) => {
  expect(await findings(schema, sql)).toEqual([expect.stringMatching(expected)])
})

test.each([
  ['lab', SQLITE_TRIGGER, 'DROP TRIGGER count_up;'],
  [
    'lab',
    SQLITE_TRIGGER,
    'CREATE TABLE new_Desk (id INTEGER); DROP TABLE "Desk"; ALTER TABLE new_Desk RENAME TO "Desk";',
  ],
  ['lab-pg', POSTGRES_TRIGGER, 'DROP FUNCTION IF EXISTS touch() CASCADE;'],
  [
    'lab-pg',
    CASCADE,
    'ALTER TABLE "Desk" RENAME CONSTRAINT extra TO other; ALTER TABLE "Desk" DROP CONSTRAINT other;',
  ],
  ['lab-mysql', ON_UPDATE, 'ALTER TABLE `Ticket` MODIFY `createdAt` DATETIME(3) NOT NULL;'],
  ['lab', SQLITE_TRIGGER.replace('count_up', '_prisma_boost_desk'), `/* ${SQLITE_TRIGGER} */`],
])(
  'on %s, doctor passes over what was undone, commented out or installed by capture: %#',
  async (schema, ...sql) => {
    expect(await findings(schema, ...sql)).toEqual([])
  },
)
