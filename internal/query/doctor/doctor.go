// Package doctor finds what would stop a worker or lose data, and changes nothing.
//
// The gather files ask the servers, and keep each answer or failure. The judge files decide the
// findings from those, with no I/O.
package doctor

import (
	"context"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/policy"
)

// roundWait bounds each round of questions to a server.
const roundWait = 4 * time.Second

// Setup is what a worker would be started with.
type Setup struct {
	NATS     broker.Settings
	Topology broker.Topology
	OpenFGA  *fga.Client
	Rules    *rules.Rules
	// Mapping is the path of a mapping file, or "". MappingErr is why it cannot be used, and Feeds
	// has the streams that its inputs read.
	Mapping    string
	MappingErr error
	Feeds      []broker.Feed
	Policy     policy.Settings
}

// answer is what one question to a server gave.
type answer[T any] struct {
	value T
	err   error
}

func answerOf[T any](value T, err error) answer[T] { return answer[T]{value: value, err: err} }

// seen is all that was gathered.
type seen struct {
	topology   broker.Topology
	configured *rules.Rules
	mapping    answer[string]
	nats       natsSeen
	store      storeSeen
	mirror     mirrorSeen
	policy     policySeen
}

// Examine runs every check that the servers allow. A server that fails is a finding.
func Examine(ctx context.Context, setup Setup) Report {
	s := seen{topology: setup.Topology, configured: setup.Rules}
	s.mapping = answerOf(setup.Mapping, setup.MappingErr)
	var (
		b     *broker.Broker
		store *fga.Store
	)
	together(
		func() { b = s.nats.gather(ctx, setup) },
		func() { store = s.store.gather(ctx, setup.OpenFGA) },
		func() { s.policy.gather(ctx, setup.Policy) },
	)
	if b != nil {
		defer b.Close()
	}
	s.mirror = s.searchMirror(ctx, b, store)
	return s.judge()
}

// together overlaps the waits of questions that get no answer.
func together(jobs ...func()) {
	var running sync.WaitGroup
	for _, job := range jobs {
		running.Go(job)
	}
	running.Wait()
}

func (s seen) judge() Report {
	var r Report
	s.judgeNATS(&r)
	s.store.judge(&r)
	s.judgeLedger(&r)
	s.judgeModel(&r)
	s.judgeMirror(&r)
	s.judgeInputs(&r)
	s.policy.judge(&r)
	s.nats.judgeReplicas(&r)
	r.conclude()
	return r
}
