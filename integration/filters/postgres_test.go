package filters

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

func createTable() error {
	ctx := context.Background()
	owner, err := pgx.Connect(ctx, postgresURL)
	if err != nil {
		return err
	}
	defer func() { _ = owner.Close(ctx) }()
	definitions := "place serial, id text, tenant_id text"
	names := "id, tenant_id"
	for _, c := range columns {
		definitions += fmt.Sprintf(", %q %s", c.name, c.sqlType)
		names += fmt.Sprintf(", %q", c.name)
	}
	using, err := residual.PostgresPolicy("Docs", residual.Fields{})
	if err != nil {
		return err
	}
	_, err = owner.Exec(ctx, `CREATE TABLE "Docs" (`+definitions+`);
		CREATE ROLE reader LOGIN;
		GRANT SELECT ON "Docs" TO reader;
		ALTER TABLE "Docs" ENABLE ROW LEVEL SECURITY;
		CREATE POLICY visible ON "Docs" USING `+using)
	if err != nil {
		return err
	}
	_, err = owner.Exec(ctx, `INSERT INTO "Docs" (`+names+`) SELECT `+names+
		` FROM jsonb_populate_recordset(NULL::"Docs", $1::text::jsonb)`, jsonText(rows))
	if err != nil {
		return err
	}
	// A jsonb column has a second way to be null.
	_, err = owner.Exec(ctx,
		`UPDATE "Docs" SET mixed = 'null' WHERE mixed IS NULL AND place % 2 = 0`)
	return err
}

// database reads as the owner, whom row-level security passes by, and as a reader.
type database struct {
	owner, reader *pgx.Conn
	// asked has every predicate so far, for a second driver.
	asked []query
}

type query struct {
	Text   string   `json:"text"`
	Values []any    `json:"values"`
	Want   []string `json:"-"`
}

// connect returns nil where Postgres is not installed.
func connect(t *testing.T) *database {
	if postgresURL == "" {
		return nil
	}
	as := func(user string) *pgx.Conn {
		url := strings.Replace(postgresURL, "postgres@", user+"@", 1)
		conn, err := pgx.Connect(t.Context(), url)
		require.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close(context.Background()) })
		return conn
	}
	return &database{owner: as("postgres"), reader: as("reader")}
}

func selectIDs(t *testing.T, conn *pgx.Conn, sql string, values ...any) []string {
	found, err := conn.Query(t.Context(), sql, values...)
	require.NoError(t, err, sql)
	selected, err := pgx.CollectRows(found, pgx.RowTo[string])
	require.NoError(t, err, sql)
	return selected
}

const everyRow = `SELECT id FROM "Docs" ORDER BY place`

func (db *database) check(t *testing.T, filter residual.Postgres, want []string) {
	sql := `SELECT id FROM "Docs" WHERE ` + filter.Predicate + ` ORDER BY place`
	assert.Equal(t, want, selectIDs(t, db.owner, sql, filter.Parameters...), "%s\n%q", sql,
		filter.Parameters)
	db.asked = append(db.asked, query{Text: sql, Values: filter.Parameters, Want: want})
	assert.Equal(t, want, db.under(t, filter.Setting), "the setting: %s", filter.Setting.Value)
}

func (db *database) under(t *testing.T, setting residual.Setting) []string {
	transaction, err := db.reader.Begin(t.Context())
	require.NoError(t, err)
	defer func() { _ = transaction.Rollback(t.Context()) }()
	_, err = transaction.Exec(t.Context(), "SELECT set_config($1, $2, true)",
		setting.Name, setting.Value)
	require.NoError(t, err)
	return selectIDs(t, transaction.Conn(), everyRow)
}

// checkInNode asks every predicate again through node-postgres.
func (db *database) checkInNode(t *testing.T) {
	node := func(args ...string) *exec.Cmd {
		command := exec.CommandContext(t.Context(), "node", args...)
		// Debian's node-pg is there.
		command.Env = append(os.Environ(), "NODE_PATH="+os.Getenv("NODE_PATH")+":/usr/share/nodejs")
		return command
	}
	if db == nil || node("-e", "require('pg')").Run() != nil {
		t.Skip("this needs Postgres, Node and node-postgres")
	}
	command := node("testdata/query.cjs", postgresURL)
	command.Stdin = strings.NewReader(jsonText(db.asked))
	command.Stderr = os.Stderr
	out, err := command.Output()
	require.NoError(t, err)
	var selected [][]string
	require.NoError(t, json.Unmarshal(out, &selected))
	require.Len(t, selected, len(db.asked))
	for i, q := range db.asked {
		assert.Equal(t, q.Want, selected[i], "%s\n%q", q.Text, q.Values)
	}
}

func needDatabase(t *testing.T) *database {
	db := connect(t)
	if db == nil {
		t.Skip("this needs Postgres")
	}
	return db
}

func TestRowLevelSecurityMatchesNothingWithoutAWholeSetting(t *testing.T) {
	t.Parallel()
	db := needDatabase(t)
	assert.Empty(t, selectIDs(t, db.reader, everyRow), "never set")

	filters, err := residual.NewFilters(residual.Fields{}, "", ids, residual.Constant(true))
	require.NoError(t, err)
	assert.Equal(t, ids, db.under(t, filters.Postgres.Setting), "no tenant was asked for")
	assert.Empty(t, selectIDs(t, db.reader, everyRow), "after the transaction")

	for _, key := range []string{"ids", "tenant", "path", "values"} {
		var setting map[string]any
		require.NoError(t, json.Unmarshal([]byte(filters.Postgres.Setting.Value), &setting))
		delete(setting, key)
		partial := residual.Setting{Name: residual.PostgresSettingName, Value: jsonText(setting)}
		assert.Empty(t, db.under(t, partial), "without %s", key)
	}
}

func TestIDsAndTenantsOfOtherTypesAndNames(t *testing.T) {
	t.Parallel()
	db := needDatabase(t)
	const org = "0b9f6a3e-1c2d-4e5f-8a7b-9c0d1e2f3a4b"
	text := `permit (principal, action, resource);
		forbid (principal, action, resource == dataset::"2");`
	settings := cedarLanguage{}.load(t, text)
	settings.IDField, settings.TenantField = "Key", "user"
	decision, err := decide(t, settings, example{})
	require.NoError(t, err)
	filters, err := residual.NewFilters(
		settings.Fields(), org, []string{"1", "2"}, decision.Residual)
	require.NoError(t, err)

	sql := `SELECT "Key"::text FROM (SELECT generate_series(1, 3) AS "Key", '` + org +
		`'::uuid AS "user") AS docs WHERE ` + filters.Postgres.Predicate
	assert.Equal(t, []string{"1"}, selectIDs(t, db.owner, sql, filters.Postgres.Parameters...))
}
