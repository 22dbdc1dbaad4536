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

func (s *site) share() {
	s.apply(s.encode(history(datasources+readerTeams, func(i int) events.Data {
		if i >= datasources {
			return rig.Roles(fmt.Sprint("t", i%readerTeams), events.RoleMember, userID(i%readerTeams))
		}
		return events.DatasourceCreated{DatasourceID: fmt.Sprint("d", i), Owner: events.HeldBy(userID(100 + i)), SharedWith: []string{fmt.Sprint("team:t", i%readerTeams)}}
	})))
	s.analyze()
}

func (s *site) listings() (p95 samples) {
	for range *rounds {
		var waits samples
		for i := range askings {
			waits = append(waits, milliseconds(timed(func() {
				if ids := must(s.store.List(s.ctx, userID(i%readerTeams), "can_read", "data_source")); len(ids) != datasources/readerTeams {
					check(fmt.Errorf("a listing has %d ids", len(ids)))
				}
			})))
		}
		p95 = append(p95, waits.percentile(0.95))
	}
	return p95
}

func (s *site) scopeWait(url, cacheControl string) float64 {
	var waits samples
	// A hundred cached answers would take a few milliseconds, which one hiccup covers.
	for i, began := 0, time.Now(); time.Since(began) < 2*time.Second; i++ {
		request := must(http.NewRequestWithContext(s.ctx, http.MethodGet, url+"/v1/scope?subject="+userID(i%readerTeams), nil))
		request.Header = http.Header{"Authorization": {"Bearer bench"}, "Cache-Control": {cacheControl}}
		waits = append(waits, milliseconds(timed(func() {
			response, err := http.DefaultClient.Do(request)
			check(err)
			defer func() { _ = response.Body.Close() }()
			if must(io.Copy(io.Discard, response.Body)); response.StatusCode != http.StatusOK {
				check(fmt.Errorf("a scope was answered with %s", response.Status))
			}
		})))
	}
	return waits.median()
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
			uncached, cached = append(uncached, s.scopeWait(w.URL, "no-cache")), append(cached, s.scopeWait(w.URL, ""))
		}
		linked = s.listings()
	})
	b.withSite(func(s *site) {
		s.startWorker("--rules", "caipe-mirror")
		s.share()
		mirrored = s.listings()
	})
	b.atLeast("cached scope of 100 ids", fmt.Sprintf("%s ms; uncached %.1f ms", cached.text("%.2f"), uncached.median()), uncached.over(cached), 20)
	b.report("listing 100 of 2,000 data sources through the link, p95", linked.text("%.1f")+" ms")
	b.report("the same in the mirror layout, p95", mirrored.text("%.1f")+" ms")
}
