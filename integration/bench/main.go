// Command bench measures the real worker binary against what OpenFGA itself can do, on
// real servers, and prints the table of docs/performance.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime"
	"time"

	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var (
	size = flag.Int("events", 100_000,
		"events in a throughput run; every other size is in proportion")
	rounds     = flag.Int("rounds", 3, "runs of each workload")
	longRounds = flag.Int("long-rounds", 1,
		"runs of repair, late-write, the removal rows and the rows of a million events")
	only = flag.String("only", "",
		"the groups or rows to measure, with commas between:\n"+catalogText())
	limit = flag.Duration("limit", 2*time.Minute,
		"when a run is given up as a miss; the largest get up to 4 times this")
	worker = flag.String("worker", "",
		"a tuplesync binary to measure, instead of this checkout's")
	sqlite    = flag.Bool("sqlite", false, "use SQLite even where Postgres is installed")
	factBytes = flag.Float64("fact-bytes", 376,
		"resident bytes that a fact needs, where the row facts is not run to measure it")
)

const (
	realModel = "../shared/models/caipe-parent-kb.json"
	// minSize is the fewest events in which the mix still has every type.
	minSize = 1000
)

// bench is the servers, and the results so far. It is copied to give a run other servers or another
// deadline, and all copies share the results.
type bench struct {
	*results
	ctx                context.Context
	chosen             map[string]bool
	dir, worker, model string
	cores              int
	nats, openFGA      *servers.Process
	// postgres is the database's URL and postmaster its process id. Both are zero on SQLite.
	postgres   string
	postmaster int
}

func main() {
	flag.Parse()
	log.SetFlags(log.Ltime)
	if err := catch(run); err != nil {
		log.Fatal(err)
	}
}

func run() {
	if *size < minSize || *rounds < 1 || *longRounds < 1 {
		const message = "-events must be at least %d, and -rounds and -long-rounds at least 1"
		check(fmt.Errorf(message, minSize))
	}
	chosen := must(choose(*only))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	dir := must(os.MkdirTemp("", "tuplesync-bench-"))
	defer func() { _ = os.RemoveAll(dir) }()

	b := &bench{
		results: &results{},
		ctx:     ctx,
		chosen:  chosen,
		dir:     dir,
		worker:  *worker,
		model:   "sample",
		cores:   runtime.NumCPU(),
	}
	if b.worker == "" {
		b.worker = must(servers.Build(dir, "cmd/tuplesync"))
	}
	must(os.Stat(b.worker))
	if _, err := os.Stat(realModel); err == nil {
		b.model = realModel
	}
	b.withServers(*sqlite, (*bench).measure)
	if b.failed {
		check(errors.New("some rows failed: the table says why"))
	}
}

// withServers calls use with a copy of b that has servers of its own.
func (b *bench) withServers(onSQLite bool, use func(*bench)) {
	own := *b
	own.dir = must(os.MkdirTemp(b.dir, ""))
	own.postgres, own.postmaster = "", 0
	own.nats = must(servers.NATS(own.dir, ""))
	defer own.nats.Kill()
	if !onSQLite {
		postgres, remove, err := servers.Postgres()
		if !errors.Is(err, servers.ErrNoPostgres) {
			check(err)
			defer remove()
			own.postgres, own.postmaster = postgres.URL, postgres.PID()
		}
	}
	own.openFGA = must(servers.OpenFGA{Postgres: own.postgres}.Start(own.dir))
	defer own.openFGA.Kill()
	use(&own)
}

func (b *bench) measure() {
	const format = "%d cores, %s, model %s, %d events a run, " +
		"median (least to most) of %d runs, or of %d for the long rows"
	heading := fmt.Sprintf(format, b.cores, b.datastore(), b.model, *size, *rounds, *longRounds)
	// What was measured is printed even if the run is interrupted.
	defer b.print(heading)
	for _, g := range catalog() {
		if g.anyOf(b.chosen) {
			took := timed(func() { g.measure(b) })
			log.Printf("the group %s took %s", g.name, took.Round(time.Second))
		}
	}
}
