package doctor

import (
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// fewestSubscriptions is what a replica holds even when it is idle.
const fewestSubscriptions = 6

func (s seen) judgeNATS(r *Report) {
	n := s.nats
	if n.unreached != nil {
		r.addFailure(Error, natsConnection, n.unreached, "check NATS_URL, and the server's log")
		r.skip(jetStream, "NATS, its streams, the ledger and the replicas")
		return
	}
	r.addAll(natsVersion, answer[[]broker.Finding]{value: n.tooOld})
	r.pass(natsVersion, "NATS is %s, and the oldest that works is %s",
		n.version, broker.OldestVersion)
	n.judgePermissions(r)
	n.judgeSubscriptions(r)
	n.judgeClock(r)
	if n.unanswered != nil {
		r.addFailure(Error, jetStream, n.unanswered,
			"check this user's permissions, and that JetStream and the stream have a leader")
		r.skip(jetStream, "the limits, the streams, the consumer and the ledger")
		return
	}
	r.addAll(natsLimits, n.account)
	r.pass(natsLimits, "the server and the account show no limit that is too low")
	n.judgeStreams(r, s.topology)
}

// addAll takes the result of one of the broker's own checks.
func (r *Report) addAll(code Code, checked answer[[]broker.Finding]) {
	for _, f := range checked.value {
		r.add(errorIf(f.Fatal), code, f.Cause, f.Remedy)
	}
	if checked.err != nil {
		r.addFailure(Unchecked, code, checked.err, tryAgain)
	}
}

// lack is the denied subjects that share a purpose.
type lack struct {
	verb, purpose string
	vital         bool
}

func (n natsSeen) judgePermissions(r *Report) {
	var lacks []lack
	subjects := map[lack][]string{}
	for _, need := range n.user.value.Denied {
		l := lack{verb: "publish", purpose: need.For, vital: need.Vital || n.lacks(need.Makes)}
		if need.Subscribe {
			l.verb = "subscribe"
		}
		if subjects[l] == nil {
			lacks = append(lacks, l)
		}
		subjects[l] = append(subjects[l], need.Subject)
	}
	for _, l := range lacks {
		r.add(errorIf(l.vital), natsPermissions,
			fmt.Sprintf("this user may not %s to %s, so it cannot %s",
				l.verb, list(subjects[l]), l.purpose),
			"allow that, as deploy/nats-permissions.conf does for the worker")
	}
	allowAsking := "allow this user to publish to " + broker.UserInfoSubject
	if n.user.err != nil {
		r.add(Unchecked, natsPermissions,
			"the permissions to publish could not be checked: "+n.user.err.Error(), allowAsking)
		return
	}
	says := "this user may use every subject that a worker needs"
	if n.names.Domain != "" {
		says += ", but what a leaf node's link allows cannot be seen from here"
	}
	r.pass(natsPermissions, "%s", says)
	if n.user.value.Tried {
		r.add(Info, natsPermissions, "NATS did not tell this user's permissions, "+
			"so each was tried with a message that it drops, and logs as a publish violation",
			"to spare its log, "+allowAsking)
	}
}

// lacks reports whether a stream or the consumer is known not to exist.
func (n natsSeen) lacks(name string) bool {
	if name != "" && name == n.names.Durable() {
		return n.answered() && !n.hasConsumer
	}
	return slices.Contains(n.missing, name)
}

// isDenied reports whether this user may not publish to a subject, or hear the answer.
func (n natsSeen) isDenied(subject string) bool {
	return slices.ContainsFunc(n.user.value.Denied, func(need broker.Need) bool {
		return need == broker.InboxNeed || (need.Subject == subject && !need.Subscribe)
	})
}

func (n natsSeen) judgeSubscriptions(r *Report) {
	allowed := n.user.value.Subscriptions
	if allowed > 0 && allowed < broker.AmpleSubscriptions {
		r.add(errorIf(allowed < fewestSubscriptions), natsLimits,
			fmt.Sprintf("NATS allows a connection only %d subscriptions", allowed),
			fmt.Sprintf("raise max_subscriptions to at least %d", broker.AmpleSubscriptions))
	}
}

// judgeClock prefers the clock of the event stream's server, which times the events.
func (n natsSeen) judgeClock(r *Report) {
	clock := n.clock
	if clock.Shown.IsZero() {
		clock = n.user.value.Clock
	}
	switch ahead := clock.Ahead(); {
	case clock.Shown.IsZero():
		r.add(Unchecked, natsClock, "NATS's clock could not be read",
			"allow this user to publish to "+broker.UserInfoSubject+
				", or run this again once the event stream exists")
	case ahead.Abs() > time.Second:
		r.add(Warning, natsClock, fmt.Sprintf("NATS's clock is %s this machine's, "+
			"and an event's arrival can decide whether a revoke wins", offset(ahead)), useNTP)
	}
	r.pass(natsClock, "NATS's clock is within a second of this machine's")
}

const useNTP = "set both clocks by NTP"

func offset(ahead time.Duration) string {
	amount := ahead.Abs().Round(100 * time.Millisecond).String()
	if ahead < 0 {
		return amount + " behind"
	}
	return amount + " ahead of"
}
