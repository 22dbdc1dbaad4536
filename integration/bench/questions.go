package main

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const (
	questionToken = "questions"
	// timesAsked is how often a question is asked, for one median.
	timesAsked = 7
	// askedThings is how many datasources the asker reaches, and the size of the small team.
	askedThings = 5
)

// question is a request to a worker, and a text that the right answer has.
type question struct{ name, path, has string }

func (b *bench) questions() {
	if b.chosen["question-size"] {
		b.questionsByStoreSize()
	}
	if b.chosen["explain-million"] {
		name := fmt.Sprintf("explain with %d facts", 10*(*size))
		b.repeat(name, 1, 4*(*limit), func(s *site) { s.explainAgainstLoading(name) })
	}
	if b.chosen["beside-review"] {
		b.removalBesideReview()
	}
}

func (q question) ask(w *servers.Process) {
	status, body, _ := rig.Do(http.MethodGet, w.URL+q.path, "",
		"Authorization", "Bearer "+questionToken)
	if status != http.StatusOK || !strings.Contains(body, q.has) {
		check(fmt.Errorf("%s got %d, and no %s: %.200s", q.path, status, q.has, body))
	}
}

// sizedQuestions have the same answers in a store of any size. The first two pass through team t0,
// which has an eighth of the ballast as members.
func sizedQuestions() []question {
	return []question{{
		name: "explain",
		path: "/v1/explain?subject=user:asker&relation=can_read&object=data_source:asked0",
		has:  `"allowed":true`,
	}, {
		name: "access of a subject",
		path: "/v1/access?subject=user:asker&relation=can_read",
		has:  fmt.Sprintf(`"data_source:asked%d"`, askedThings-1),
	}, {
		name: "access to an object",
		path: "/v1/access?resource=data_source:private&relation=can_read",
		has:  userID(askedThings - 1),
	}}
}

// askedAbout is the events behind the answers.
func askedAbout() []events.Event {
	share := func(id, team string) events.Event {
		return rig.Now(events.DatasourceCreated{DatasourceID: id, SharedWith: []string{team}})
	}
	all := []events.Event{
		rig.Now(rig.Roles("t0", events.RoleMember, "user:asker")),
		share("private", "team:small"),
	}
	for i := range askedThings {
		all = append(all,
			share(fmt.Sprint("asked", i), "team:t0"),
			rig.Now(rig.Roles("small", events.RoleMember, userID(i))))
	}
	return all
}

func (b *bench) questionsByStoreSize() {
	small, large := part(5), 10*part(5)
	name := fmt.Sprintf("%s with %d tuples, against a tenth as many: ", b.datastore(), large)
	costs := map[int]map[question]samples{small: {}, large: {}}
	for range *rounds {
		for _, tuples := range []int{small, large} {
			measure := func(s *site) { s.timeQuestions(costs[tuples]) }
			run := func(b *bench) { b.withSiteOf(tuples, measure) }
			if !b.attempt(name+"questions", *limit, run) {
				return
			}
		}
	}
	for _, q := range sizedQuestions() {
		inLarge, inSmall := costs[large][q], costs[small][q]
		measured := fmt.Sprintf("%s ms, against %.1f", inLarge.text("%.1f"), inSmall.median())
		b.atMost(name+q.name, measured, inLarge.over(inSmall), 1.3)
	}
}

// timeQuestions adds each question's median milliseconds to costs.
func (s *site) timeQuestions(costs map[question]samples) {
	w := s.startWorker("--read-token", questionToken)
	s.apply(s.encode(askedAbout()))
	for _, q := range sizedQuestions() {
		var each samples
		for range timesAsked {
			each = append(each, milliseconds(timed(func() { q.ask(w) })))
		}
		costs[q] = append(costs[q], each.median())
	}
}

// explainAgainstLoading times the command beside a worker, and then alone. What it takes longer
// alone is the loading of the ledger.
func (s *site) explainAgainstLoading(name string) {
	s.seed(history(10*(*size), joins(teams)))
	s.startWorker()
	s.apply(s.encode(askedAbout()))
	explain := func() {
		out := must(s.command("explain", userID(0), "can_read", "data_source:asked0").Output())
		if !strings.Contains(string(out), "has the role member in team:t0") {
			check(fmt.Errorf("explain did not find the seeded fact: %.200s", out))
		}
	}
	var beside, loading samples
	for range *rounds {
		beside = append(beside, timed(explain).Seconds())
	}
	s.stopWorkers()
	for i := range *rounds {
		loading = append(loading, timed(explain).Seconds()-beside[i])
	}
	if loading.percentile(0.01) <= 0 {
		s.report(name+": not measured", "the ledger loads too quickly to be timed")
		return
	}
	measured := fmt.Sprintf("%s s; loading takes %.2f s", beside.text("%.2f"), loading.median())
	s.atMost(name+" and a worker running, against loading the ledger",
		measured, beside.over(loading), 0.1)
}

func (b *bench) removalBesideReview() {
	// OpenFGA checks every row, and the route gives a review only so much time.
	readers := min(part(100), 1000)
	trouble := fmt.Sprintf("beside one review of %d rows after another", readers)
	var alone, beside samples
	b.removalRow(trouble, func(s *site) samples {
		quiet, busy := s.besideReview(readers)
		alone = append(alone, quiet.median())
		beside = append(beside, busy.median())
		return busy
	})
	if len(beside) > 0 {
		measured := fmt.Sprintf("%s ms, against %.0f", beside.text("%.0f"), alone.median())
		b.compare("a removal "+trouble+", median, against none", measured, beside.over(alone))
	}
}

// besideReview sends half of its removals to an idle worker, and the others while that worker
// answers one review after another.
func (s *site) besideReview(readers int) (alone, beside samples) {
	w := s.startWorker("--read-token", questionToken)
	shared := manyReaders("reviewed", readers)
	s.apply(s.encode(shared))
	p := s.newProber(2 * probeCount())
	defer p.close()
	for range probeCount() {
		s.sleep(probeGap)
		p.launch()
	}
	alone = p.wait()
	review := question{
		path: "/v1/access?resource=knowledge_base:reviewed&relation=can_read",
		has:  userID(readers - 1),
	}
	for p.more() {
		reviewed := make(chan error, 1)
		go func() { reviewed <- catch(func() { review.ask(w) }) }()
		s.sleep(readGap)
		for underWay := true; underWay && p.more(); underWay = len(reviewed) == 0 {
			p.launch()
			s.sleep(probeGap)
		}
		check(<-reviewed)
	}
	beside = p.wait()[len(alone):]
	s.drain()
	s.verify(oracle.Tuples(append(shared, p.sent...)))
	return alone, beside
}
