package main

import (
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	datasources = 2000
	// Each reader is in one of these teams, and so may read 100 datasources.
	readerTeams = 20
	askings     = 100
)

// share creates the datasources, each shared with one team, and then a reader in each team.
func (s *site) share() {
	all := history(datasources+readerTeams, func(i int) events.Data {
		team := fmt.Sprint("t", i%readerTeams)
		if i >= datasources {
			return rig.Roles(team, events.RoleMember, userID(i%readerTeams))
		}
		return events.DatasourceCreated{
			DatasourceID: fmt.Sprint("d", i),
			Owner:        events.HeldBy(userID(100 + i)),
			SharedWith:   []string{"team:" + team},
		}
	})
	s.apply(s.encode(all))
	s.analyze()
}

// listings asks OpenFGA itself what each reader may read, and returns milliseconds.
func (s *site) listings() (p95 samples) {
	for range *rounds {
		var waits samples
		for i := range askings {
			took := timed(func() { s.list(userID(i % readerTeams)) })
			waits = append(waits, milliseconds(took))
		}
		p95 = append(p95, waits.percentile(0.95))
	}
	return p95
}

func (s *site) list(reader string) {
	ids := must(s.store.List(s.ctx, reader, "can_read", "data_source"))
	if len(ids) != datasources/readerTeams {
		check(fmt.Errorf("a listing has %d ids", len(ids)))
	}
}

// scopeWait returns the median milliseconds that a worker takes to answer with a reader's scope.
func (s *site) scopeWait(workerURL, cacheControl string) float64 {
	return medianWait(cacheControl, func(reader string) *http.Request {
		url := workerURL + "/v1/scope?subject=" + reader
		return must(http.NewRequestWithContext(s.ctx, http.MethodGet, url, nil))
	})
}

// medianWait asks about each reader in turn, and returns milliseconds.
func medianWait(cacheControl string, about func(reader string) *http.Request) float64 {
	var waits samples
	// It asks for a set time. A hundred cached answers take only a few milliseconds, and one hiccup
	// could slow them all.
	began := time.Now()
	for i := 0; time.Since(began) < 2*time.Second; i++ {
		request := about(userID(i % readerTeams))
		request.Header.Set("Authorization", "Bearer bench")
		request.Header.Set("Cache-Control", cacheControl)
		took := timed(func() { fetchAnswer(request) })
		waits = append(waits, milliseconds(took))
	}
	return waits.median()
}

func fetchAnswer(request *http.Request) {
	response, err := http.DefaultClient.Do(request)
	check(err)
	defer func() { _ = response.Body.Close() }()
	must(io.Copy(io.Discard, response.Body))
	if response.StatusCode != http.StatusOK {
		check(fmt.Errorf("%s was answered with %s", request.URL.Path, response.Status))
	}
}

func (b *bench) scope() {
	b.attempt("cached scope and listings", *limit, (*bench).scopeRows)
}

func (b *bench) scopeRows() {
	var cached, uncached, linked, mirrored samples
	b.withSite(func(s *site) {
		w := s.startWorker("--read-token", "bench")
		s.share()
		for range *rounds {
			uncached = append(uncached, s.scopeWait(w.URL, "no-cache"))
			cached = append(cached, s.scopeWait(w.URL, ""))
		}
		linked = s.listings()
	})
	b.withSite(func(s *site) {
		s.startWorker("--rules", "caipe-mirror")
		s.share()
		mirrored = s.listings()
	})
	measured := fmt.Sprintf("%s ms; uncached %.1f ms", cached.text("%.2f"), uncached.median())
	b.atLeast("cached scope of 100 ids", measured, uncached.over(cached), 20)
	b.report("listing 100 of 2,000 data sources through the link, p95", linked.text("%.1f")+" ms")
	b.report("the same in the mirror layout, p95", mirrored.text("%.1f")+" ms")
}
