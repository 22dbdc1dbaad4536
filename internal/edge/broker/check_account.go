package broker

import (
	"context"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
)

// CheckAccount holds the limits of the server and the account against the streams that are yet to
// be made. It changes nothing. A server does not tell its max_file_store, max_ha_assets or
// max_subscriptions, so only a worker finds those out.
func (b *Broker) CheckAccount(ctx context.Context, t Topology) ([]Finding, error) {
	var all findings
	b.checkPayload(&all)
	account, err := b.JS.AccountInfo(ctx)
	if err != nil {
		return all, b.Wrap("look up the account", err)
	}
	need := accountNeed{Topology: t, tier: account.Tier, copies: max(t.Replicas, 1)}
	for _, name := range b.streams() {
		_, err := b.StreamInfo(ctx, name)
		switch {
		case IsGone(err) && name == b.JournalStream():
			need.lacksJournal = true
		case IsGone(err):
			need.missing++
		case err != nil:
			return all, err
		}
	}
	if len(account.Tiers) > 0 {
		name := "R" + strconv.Itoa(need.copies)
		tier, found := account.Tiers[name]
		if !found && need.missing > 0 {
			all.add(fatal("the account has no tier "+name, remedies[errNoTier]))
			return all, nil
		}
		// A tier's limit counts one copy.
		need.tier = tier
		need.copies = 1
	}
	need.checkStreams(&all)
	need.checkBytes(&all)
	return all, nil
}

func (b *Broker) checkPayload(all *findings) {
	switch limit := b.payloadLimit(); {
	case limit < roomForAnyFact:
		all.warn(fmt.Sprintf("NATS's max_payload is %d bytes, so a larger event is refused, "+
			"and a grant with a large condition could hold up events", limit),
			"raise it to at least 128 KiB")
	case limit < events.MaxBytes:
		all.warn(fmt.Sprintf("NATS's max_payload is %d bytes, so a larger event is refused", limit),
			"raise it to 1 MiB, or keep events smaller")
	}
}

// accountNeed is what a worker would ask of an account.
type accountNeed struct {
	Topology
	tier jetstream.Tier
	// copies is how many times a stream's bytes count against the limit.
	copies int
	// missing counts the streams to be made, without the journal.
	missing      int
	lacksJournal bool
}

func (n accountNeed) checkStreams(all *findings) {
	limits := n.tier.Limits
	if limits.MaxConsumers > 0 && limits.MaxConsumers < fewConsumers {
		all.warn(fmt.Sprintf("the account allows only %d consumers on a stream",
			limits.MaxConsumers), raiseConsumers)
	}
	if limits.MaxStreams <= 0 {
		return
	}
	free := max(limits.MaxStreams-n.tier.Streams, 0)
	switch {
	case free < n.missing:
		all.add(fatal(fmt.Sprintf("the account has room for %d more streams, and %d are needed",
			free, n.missing), remedies[errTooManyStreams]))
	case free == n.missing && n.lacksJournal:
		all.warn("the account has no room for the journal, so the rules cannot be changed",
			remedies[errTooManyStreams])
	}
}

func (n accountNeed) checkBytes(all *findings) {
	limits := n.tier.Limits
	if limits.MaxStore > 0 && float64(n.tier.Store) >= nearlyFull*float64(limits.MaxStore) {
		all.warn(fmt.Sprintf("the account holds %d of its %d bytes, and refuses more when full",
			n.tier.Store, limits.MaxStore), remedies[errAccountFull])
	}
	if n.missing == 0 {
		return
	}
	each := int64(n.MaxBytes)
	reserved := float64(n.tier.ReservedStore) + float64(each)*float64(n.missing*n.copies)
	switch {
	case limits.MaxBytesRequired && each == 0:
		all.add(fatal("the account requires every stream to have a size",
			remedies[errMaxBytesRequired]))
	case limits.StoreMaxStreamBytes > 0 && each > limits.StoreMaxStreamBytes:
		all.add(fatal(fmt.Sprintf("the account allows a stream only %d bytes",
			limits.StoreMaxStreamBytes), remedies[errStreamTooLarge]))
	case limits.MaxStore == 0:
		all.add(fatal("the account may keep nothing on disk", remedies[errAccountFull]))
	case limits.MaxStore > 0 && reserved > float64(limits.MaxStore):
		all.add(fatal(fmt.Sprintf("the account's streams would reserve %.0f bytes, and it has %d",
			reserved, limits.MaxStore), remedies[errCannotReserve]))
	}
}
