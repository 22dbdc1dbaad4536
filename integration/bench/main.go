// Command bench measures the real worker binary against what OpenFGA itself can do, on
// real servers, and prints the table of docs/performance.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var (
	size   = flag.Int("events", 100_000, "events in a throughput run; the large ledger has ten times as many facts")
	rounds = flag.Int("rounds", 3, "runs of each workload")
	only   = flag.String("only", "throughput,latency,scope,ledger", "the groups of rows to measure")
	named  = flag.String("workloads", "", "of the throughput group, only the workloads whose names match this regular expression")
	sqlite = flag.Bool("sqlite", false, "use SQLite even where Postgres is installed")
)

// bench is the servers, and the table so far.
type bench struct {
	ctx           context.Context
	dir, worker   string
	nats, openFGA *servers.Process
	postgres      string
	postmaster    int
	model         string
	// concurrency is the one at which raw writes were fastest, and ceiling is their median rate.
	concurrency     int
	ceiling         float64
	rows, usageRows []string
}

func main() {
	flag.Parse()
	log.SetFlags(log.Ltime)
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

// failure carries an error from check to run, so that each measurement reads as a straight line.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func run() (err error) {
	defer func() {
		recovered := recover()
		if failed, ok := recovered.(failure); ok {
			err = failed.error
		} else if recovered != nil {
			panic(recovered)
		}
	}()
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Hour)
	defer cancel()
	dir := must(os.MkdirTemp("", "tuplesync-bench-"))
	defer func() { _ = os.RemoveAll(dir) }()
	b := &bench{ctx: ctx, dir: dir, model: "sample", worker: must(servers.Build(dir, "cmd/tuplesync"))}
	if _, err := os.Stat(realModel); err == nil {
		b.model = realModel
	}
	b.withServers(b.measure)
	return nil
}

// withServers gives b servers of its own while use runs.
func (b *bench) withServers(use func()) {
	b.dir = must(os.MkdirTemp(b.dir, ""))
	b.nats = must(servers.NATS(b.dir, ""))
	defer b.nats.Kill()
	if !*sqlite {
		postgres, remove, err := servers.Postgres()
		if !errors.Is(err, servers.ErrNoPostgres) {
			check(err)
			defer remove()
			b.postgres, b.postmaster = postgres.URL, postgres.PID()
		}
	}
	b.openFGA = must(servers.OpenFGA{Postgres: b.postgres}.Start(b.dir))
	defer b.openFGA.Kill()
	use()
}

func (b *bench) measure() {
	datastore := "Postgres"
	if b.postgres == "" {
		datastore = "SQLite"
	}
	b.calibrate()
	for _, group := range []struct {
		name    string
		measure func()
	}{{"throughput", b.throughput}, {"latency", b.latency}, {"scope", b.scope}, {"ledger", b.ledger}} {
		if strings.Contains(*only, group.name) {
			group.measure()
		}
	}
	fmt.Printf("\n%d cores, %s, model %s, %d events a run, median (least to most) of %d runs\n\n", runtime.NumCPU(), datastore, b.model, *size, *rounds)
	fmt.Printf("| workload | measured | ratio | target | holds |\n|---|---|---|---|---|\n%s\n", strings.Join(b.rows, "\n"))
	if len(b.usageRows) > 0 {
		fmt.Printf("\n%s\n", usageTable(b.usageRows))
	}
}

const realModel = "../shared/models/caipe-parent-kb.json"

type samples []float64

func (s samples) percentile(p float64) float64 {
	return slices.Sorted(slices.Values(s))[int(math.Ceil(p*float64(len(s))))-1]
}

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

func (s samples) text(format string) string {
	return fmt.Sprintf(format+" ("+format+" to "+format+")", s.median(), slices.Min(s), slices.Max(s))
}

func (s samples) over(baseline samples) (ratios samples) {
	for i := range s {
		ratios = append(ratios, s[i]/baseline[i])
	}
	return ratios
}

func (b *bench) report(workload, measured string) { b.add(workload, measured, "", "", "") }

func (b *bench) atLeast(workload, measured string, ratios samples, target float64) {
	b.add(workload, measured, ratios.text("%.2f"), fmt.Sprint("at least ", target), verdict(ratios.median() >= target))
}

func (b *bench) atMost(workload, measured string, ratios samples, target float64) {
	b.add(workload, measured, ratios.text("%.2f"), fmt.Sprint("at most ", target), verdict(ratios.median() <= target))
}

func verdict(holds bool) string {
	if holds {
		return "yes"
	}
	return "**misses**"
}

func (b *bench) add(cells ...string) {
	b.rows = append(b.rows, row(cells...))
	log.Println(b.rows[len(b.rows)-1])
}

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |" }

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func timed(do func()) time.Duration {
	began := time.Now()
	do()
	return time.Since(began)
}
