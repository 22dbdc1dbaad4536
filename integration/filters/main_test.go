// Package filters holds each row filter against the verdict that the policy's own engine gives on
// every row. OPA and Postgres are real. Cypher and the vector filter meet evaluators that are
// written here from their documentation.
package filters

import (
	"errors"
	"flag"
	"log"
	"os"
	"testing"

	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var (
	firstSeed = flag.Uint64("filters.seed", 1, "the first random policy")
	seeds     = flag.Uint64("filters.seeds", 120, "how many random policies in each language")
)

// postgresURL is "" where Postgres is not installed.
var postgresURL string

func TestMain(m *testing.M) {
	flag.Parse()
	if testing.Short() {
		log.Print("-short skips these tests, which start servers")
		_ = flag.Set("test.skip", ".")
		os.Exit(m.Run())
	}
	code, err := runWithPostgres(m)
	if err != nil {
		log.Fatal(err)
	}
	os.Exit(code)
}

func runWithPostgres(m *testing.M) (code int, err error) {
	postgres, remove, err := servers.Postgres()
	if errors.Is(err, servers.ErrNoPostgres) {
		log.Printf("the SQL is left out: %v", err)
		return m.Run(), nil
	}
	if err != nil {
		return 0, err
	}
	defer remove()
	postgresURL = postgres.URL
	if err := createTable(); err != nil {
		return 0, err
	}
	return m.Run(), nil
}
