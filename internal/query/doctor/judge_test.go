package doctor

import (
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/query/status"
)

var upgraded = status.Replica{Host: "new", Version: "dev", Ready: true, Format: ledger.Format}

// healthy is a running installation that has had ten events.
func healthy(t *testing.T) seen {
	configured, err := rules.Load(rules.Default)
	require.NoError(t, err)
	sample, err := modelfile.Read(modelfile.Sample)
	require.NoError(t, err)
	now := time.Now()
	s := seen{configured: configured, topology: broker.Topology{Replicas: 1}}
	s.nats.names = broker.Names{Namespace: "ns"}
	s.nats.streams = []*jetstream.StreamInfo{{
		Config: jetstream.StreamConfig{Name: "NS_EVENTS", Replicas: 1},
		State:  jetstream.StreamState{FirstSeq: 1, LastSeq: 10, Msgs: 10},
	}}
	s.nats.hasConsumer = true
	s.nats.clock = broker.Reading{Asked: now, Shown: now, Answered: now}
	s.nats.header.value = ledger.Header{Format: 1, StoreID: "S", Built: true}
	s.nats.header.value.Rules = configured.Text
	s.nats.position.value.Merged = 10
	s.nats.replicas.value = []status.Replica{upgraded}
	s.store.id = "S"
	s.store.model.value = sample.Model
	s.store.clocks.value.SampledAt = now
	s.store.caseKnown.value = true
	return s
}

func (s *seen) replicate(peers ...*jetstream.PeerInfo) {
	events := s.nats.events()
	events.Config.Replicas = len(peers) + 1
	events.Cluster = &jetstream.ClusterInfo{Name: "c", Leader: "n0", Replicas: peers}
}

func (s *seen) purgeUpTo(last uint64) {
	s.nats.events().State = jetstream.StreamState{FirstSeq: last + 1, LastSeq: 10, Msgs: 10 - last}
}

func TestWhatIsFound(t *testing.T) {
	current := &jetstream.PeerInfo{Name: "n1", Current: true, Active: time.Millisecond}
	offline := &jetstream.PeerInfo{Name: "n2", Offline: true}
	create := broker.Need{Subject: "create", Makes: "NS_BUSTS"}
	other, err := rules.Load("caipe-0.6")
	require.NoError(t, err)
	cases := map[string]struct {
		change func(*seen)
		want   []string
	}{
		"nothing": {change: func(*seen) {}},
		"NATS's clock is behind": {
			func(s *seen) { s.nats.clock.Shown = s.nats.clock.Shown.Add(-time.Minute) },
			[]string{"warning nats-clock"},
		},
		"NATS shows no clock": {
			func(s *seen) { s.nats.clock = broker.Reading{} },
			[]string{"unchecked nats-clock"},
		},
		"a stream that exists may not be created": {
			func(s *seen) { s.nats.user.value.Denied = []broker.Need{create} },
			[]string{"warning nats-permissions"},
		},
		"a stream that is missing may not be created": {
			func(s *seen) {
				s.nats.user.value.Denied = []broker.Need{create}
				s.nats.missing = []string{"NS_BUSTS"}
			},
			[]string{"error nats-permissions"},
		},
		"permissions are unknown": {
			func(s *seen) { s.nats.user.err = errors.New("no") },
			[]string{"unchecked nats-permissions"},
		},
		"one copy in a cluster": {
			func(s *seen) { s.replicate() },
			[]string{"warning stream-replicas"},
		},
		"a leaf node is no cluster": {change: func(s *seen) {
			s.nats.events().Cluster = &jetstream.ClusterInfo{Name: "leaf", Leader: "leaf"}
		}},
		"a peer is a moment behind": {change: func(s *seen) {
			s.replicate(current, &jetstream.PeerInfo{Active: time.Millisecond, Lag: 3})
		}},
		"a peer lags": {
			func(s *seen) {
				s.replicate(current, &jetstream.PeerInfo{Active: time.Millisecond, Lag: 1e6})
			},
			[]string{"warning stream-replicas"},
		},
		"one of two copies is offline": {
			func(s *seen) { s.replicate(offline) },
			[]string{"error stream-replicas"},
		},
		"one of three copies is offline": {
			func(s *seen) { s.replicate(current, offline) },
			[]string{"warning stream-replicas"},
		},
		"no room for a reader": {
			func(s *seen) {
				s.nats.events().Config.MaxConsumers = 9
				s.nats.events().State.Consumers = 9
			},
			[]string{"error stream-settings"},
		},
		"events expire": {
			func(s *seen) { s.nats.events().Config.MaxAge = time.Hour },
			[]string{"warning stream-retention"},
		},
		"merged events were purged": {
			func(s *seen) { s.purgeUpTo(10) },
			[]string{"warning stream-retention"},
		},
		"unread events were purged": {
			func(s *seen) {
				s.purgeUpTo(10)
				s.nats.position.value.Merged = 9
			},
			[]string{"error ledger-gap", "warning stream-retention"},
		},
		"the ledger is lost, and events were purged": {
			func(s *seen) {
				s.purgeUpTo(1)
				s.nats.header.value = ledger.Header{}
			},
			[]string{"error ledger-gap"},
		},
		"the ledger is another store's": {
			func(s *seen) { s.store.id = "T" },
			[]string{"error ledger-store"},
		},
		"the ledger's rules count, not the configured ones": {
			func(s *seen) { s.configured = other },
			[]string{"warning ledger-rules"},
		},
		"a lost ledger gets the journal's rules": {
			func(s *seen) {
				s.nats.lastStage.value = s.nats.header.value.Stage()
				s.nats.header.value = ledger.Header{}
				s.configured = other
			},
			[]string{"warning ledger-rules"},
		},
		"a released replica has the same version": {
			func(s *seen) {
				released := status.Replica{Host: "old", Version: "dev", Ready: true}
				s.nats.replicas.value = append(s.nats.replicas.value, released)
			},
			[]string{"warning replica-versions"},
		},
		"every replica is released": {
			func(s *seen) { s.nats.replicas.value[0].Format = 0 },
			[]string{"warning replica-versions"},
		},
		"no replica answers": {
			func(s *seen) { s.nats.replicas.value = nil },
			[]string{"warning replica-health"},
		},
		"MySQL, in another zone and with a slow clock": {
			func(s *seen) {
				s.store.clocks.value.Grain = time.Second
				s.store.clocks.value.Zone = -8 * time.Hour
				s.store.clocks.value.DatabaseAhead = -time.Minute
				s.store.ignoresCase = true
			},
			[]string{
				"warning store-zone", "warning store-clock", "warning store-case",
				"info store-grain",
			},
		},
		"a rate limit is no refusal": {
			func(s *seen) { s.store.check = &fga.Error{Cause: fga.CauseRateLimited, Status: 429} },
			[]string{"unchecked openfga-permissions"},
		},
		"only listings are refused": {
			func(s *seen) { s.store.list = &fga.Error{Cause: fga.CauseAuth, Status: 403} },
			[]string{"warning openfga-permissions"},
		},
		"the store is mirrored": {
			func(s *seen) { s.mirror.value = []tuple.Key{{Object: "data_source:x"}} },
			[]string{"warning store-mirrored"},
		},
	}
	for name, c := range cases {
		s := healthy(t)
		c.change(&s)
		report := s.judge()
		var found []string
		for _, f := range report.Findings {
			found = append(found, string(f.Severity)+" "+string(f.Code))
			assert.NotEmpty(t, f.Remedy, name)
		}
		assert.Equal(t, c.want, found, name)
		wantsError := len(c.want) > 0 && c.want[0][:len(Error)] == string(Error)
		assert.Equal(t, !wantsError, report.OK, name)
	}
}

func TestAFailureIsSplitIntoCauseAndRemedy(t *testing.T) {
	for text, want := range map[string][2]string{
		"it is down (dial: refused): start it": {"it is down (dial: refused)", "start it"},
		"it answered 500 (f(x): failed)":       {"it answered 500 (f(x): failed)", "look"},
		"read it: timeout":                     {"read it: timeout", "look"},
	} {
		var r Report
		r.addFailure(Error, jetStream, errors.New(text), "look")
		assert.Equal(t, want, [2]string{r.Findings[0].Cause, r.Findings[0].Remedy})
	}
}
