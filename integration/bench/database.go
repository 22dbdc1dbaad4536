package main

import (
	"database/sql"
	"path/filepath"
	"strings"

	_ "github.com/jackc/pgx/v5/stdlib" // The driver "pgx".
	fgasqlite "github.com/openfga/openfga/pkg/storage/sqlite"
)

const (
	// usualBallast is how many foreign tuples a store begins with. With no statistics on a store,
	// Postgres reads all of it for every write, and the baseline would be several times lower than
	// an operator's.
	usualBallast = 20_000
	// ballastUser is the prefix of the user in each of those tuples.
	ballastUser = "user:ballast"
)

// ballastRows is SQL that both databases take. It defines the table "ballast", of $2 rows: members
// of the workloads' teams, and readers of other things.
const ballastRows = `
	WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < $2),
	ballast AS (SELECT
		CASE n % 4
			WHEN 0 THEN 'team' WHEN 1 THEN 'agent' WHEN 2 THEN 'knowledge_base' ELSE 'data_source'
		END AS object_type,
		CASE n % 8
			WHEN 0 THEN 't0' WHEN 4 THEN 't' || (n / 8 % 500) ELSE 'ballast' || (n % 2000)
		END AS object_id,
		CASE n % 4 WHEN 0 THEN 'member' ELSE 'reader' END AS relation,
		'ballast' || n AS who,
		'1000000000000000' || (1000000000 + n) AS ulid
	FROM numbers) `

func (b *bench) datastore() string {
	if b.postgres == "" {
		return "SQLite"
	}
	return "Postgres"
}

func (b *bench) openDatabase() *sql.DB {
	if b.postgres == "" {
		dsn := must(fgasqlite.PrepareDSN("file:" + filepath.Join(b.dir, "openfga.sqlite")))
		return must(sql.Open("sqlite", dsn))
	}
	return must(sql.Open("pgx", b.postgres))
}

func (b *bench) sql(statement string, arguments ...any) {
	db := b.openDatabase()
	defer func() { _ = db.Close() }()
	must(db.ExecContext(b.ctx, statement, arguments...))
}

func (b *bench) emptyDatabase() {
	if b.postgres == "" {
		b.sql("DELETE FROM tuple; DELETE FROM changelog")
		return
	}
	b.sql("TRUNCATE tuple, changelog")
	b.sql("CHECKPOINT")
}

// analyze does what autovacuum would. Nothing gathers statistics for SQLite, so it is left as an
// operator would have it.
func (b *bench) analyze() {
	if b.postgres != "" {
		b.sql("ANALYZE tuple, changelog")
	}
}

func (s *site) addBallast() {
	userColumns := "_user"
	user := "'user:' || who"
	yesterday := "now() - interval '1 day'"
	if s.postgres == "" {
		userColumns = "user_object_type, user_object_id, user_relation"
		user = "'user', who, ''"
		yesterday = "datetime('now', '-1 day')"
	}
	columns := "store, object_type, object_id, relation, " + userColumns
	addTuples := "INSERT INTO tuple (" + columns + ", user_type, ulid, inserted_at) " +
		"SELECT $1, object_type, object_id, relation, " + user + ", 'user', ulid, " + yesterday +
		" FROM ballast"
	addChanges := "INSERT INTO changelog (" + columns + ", operation, ulid, inserted_at) " +
		"SELECT " + columns + ", 0, '0' || substr(ulid, 2), inserted_at FROM tuple"
	s.sql(ballastRows+addTuples, s.store.ID, s.ballast)
	s.sql(addChanges)
	s.analyze()
}

// storedTuples reads the table itself, which takes a tenth of the time that OpenFGA's pages do.
func (s *site) storedTuples() (tuples []string, ballast int) {
	user := "_user"
	if s.postgres == "" {
		user = "user_object_type || ':' || user_object_id || " +
			"iif(user_relation = '', '', '#' || user_relation)"
	}
	const template = "SELECT _user || ' ' || relation || ' ' || object_type || ':' || object_id " +
		"FROM tuple WHERE store = $1"
	query := strings.Replace(template, "_user", user, 1)
	db := s.openDatabase()
	defer func() { _ = db.Close() }()
	rows := must(db.QueryContext(s.ctx, query, s.store.ID))
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		var text string
		check(rows.Scan(&text))
		if strings.HasPrefix(text, ballastUser) {
			ballast++
		} else {
			tuples = append(tuples, text)
		}
	}
	check(rows.Err())
	return tuples, ballast
}
