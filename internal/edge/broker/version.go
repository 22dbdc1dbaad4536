package broker

import (
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"
)

// OldestVersion is the oldest NATS that works. The worker needs what came with 2.10: metadata on
// streams and consumers, and the server's time in their descriptions. In the first 2.10 releases, a
// stream at its max_bytes can drop its oldest message even when it is set to refuse new ones.
const OldestVersion = "2.10.7"

const upgrade = "upgrade NATS to " + OldestVersion + " or later"

// CheckVersion holds the connected server against OldestVersion. It sends nothing.
func (b *Broker) CheckVersion() []Finding {
	var all findings
	all.add(b.versionProblem())
	return all
}

func (b *Broker) versionProblem() *Finding {
	version := b.Conn.ConnectedServerVersion()
	if !isTooOld(version) {
		return nil
	}
	return fatal(fmt.Sprintf("NATS at %s is version %s, which is too old", b.address, version),
		upgrade)
}

// isTooOld is false for a version that it cannot read, such as that of a lost connection.
func isTooOld(version string) bool {
	numbers := versionNumbers(version)
	return numbers != nil && slices.Compare(numbers, versionNumbers(OldestVersion)) < 0
}

func versionNumbers(version string) []int {
	var major, minor, patch int
	if _, err := fmt.Sscanf(version, "%d.%d.%d", &major, &minor, &patch); err != nil {
		return nil
	}
	return []int{major, minor, patch}
}

// hostProblem finds an old server behind a newer one, as a hub may be behind its leaf node.
func hostProblem(stream *jetstream.StreamInfo) *Finding {
	if !stream.TimeStamp.IsZero() {
		return nil
	}
	return fatal("the stream "+stream.Config.Name+" is on a NATS before 2.10, which is too old",
		upgrade)
}
