package fact

import "strings"

// traceShardLength spreads traces over 4,096 facts, so that each stays small.
const traceShardLength = 2

// Trace is all that is kept of a fact that is compacted away: a digest of what it spoke
// of, in a set that many share. Merging traces unites their sets.
func Trace(key Key) Fact {
	spokeOf := string(key.Kind) + "\x00" + key.Object + "\x00" + key.Relation + "\x00" + key.Subject
	digest := ListOf([]string{spokeOf})
	shard := Key{Kind: Traces, Object: "traces " + string(digest[:traceShardLength])}
	return Fact{Key: shard, Lists: digest}
}

// HasTrace reports whether a fact with this key, in any origin, was compacted away.
func (x *Index) HasTrace(key Key) bool {
	trace := Trace(key)
	shard, found := x.Get(trace.Key)
	return found && strings.Contains(string(shard.Lists), string(trace.Lists))
}
