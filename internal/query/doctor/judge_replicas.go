package doctor

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/query/status"
)

const needFormat3 = "grants-set, subject-status-changed, part, expires_at and public/TYPE " +
	"need format 3"

const upgradeAll = "upgrade every replica before new event types, fields and forms are sent: " +
	needFormat3 + ", " +
	"and an older replica rejects them, and stops once one raises the ledger's format"

// isReleased goes by what the release leaves out of its answer, since any build may be "dev".
func isReleased(replica status.Replica) bool { return replica.Format == 0 }

func (n natsSeen) judgeReplicas(r *Report) {
	replicas := n.replicas.value
	switch {
	case n.unreached != nil:
	case n.replicas.err != nil:
		r.addFailure(Unchecked, replicaVersions, n.replicas.err, tryAgain)
	case n.isDenied(n.names.StatusSubject()):
		r.add(Unchecked, replicaVersions, "this user cannot ask the replicas for their versions",
			"allow it to publish to "+n.names.StatusSubject()+", and to subscribe to _INBOX.>")
	case len(replicas) > 0:
		judgeVersions(r, replicas)
		judgeHealth(r, replicas)
	case n.header.value.Format != 0:
		r.add(Warning, replicaHealth, "no replica answers, so events wait", "start `tuplesync run`")
	default:
		r.pass(replicaHealth, "no replica runs yet")
	}
}

func judgeVersions(r *Report, replicas []status.Replica) {
	hosts := map[string][]string{}
	anyOld := false
	for _, replica := range replicas {
		build := fmt.Sprintf("%s (formats up to %d)", replica.Version, replica.Format)
		if isReleased(replica) {
			build = replica.Version + " (released, format 1 only)"
		}
		hosts[build] = append(hosts[build], replica.Host)
		anyOld = anyOld || replica.Format < ledger.Format
	}
	var builds []string
	for _, build := range slices.Sorted(maps.Keys(hosts)) {
		builds = append(builds, build+" on "+list(hosts[build]))
	}
	running := strings.Join(builds, "; ")
	switch {
	case len(builds) > 1:
		r.add(Warning, replicaVersions, "the replicas' versions are mixed: "+running, upgradeAll)
	case anyOld:
		r.add(Warning, replicaVersions, "the replicas are older than this command: "+running,
			upgradeAll)
	}
	r.pass(replicaVersions, "every replica runs %s", running)
}

func judgeHealth(r *Report, replicas []status.Replica) {
	health := status.Report{Replicas: replicas}
	health.Judge()
	for _, reason := range health.Reasons {
		r.add(Warning, replicaHealth, reason, "see `tuplesync status`, and that replica's log")
	}
	r.pass(replicaHealth, "every replica is ready")
}
