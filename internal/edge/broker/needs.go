package broker

import (
	"slices"

	"github.com/tuplesync/tuplesync/events"
)

// Need is a subject that a worker's user must be allowed.
type Need struct {
	// Subject has wildcards for the tokens that vary.
	Subject   string
	Subscribe bool
	// For completes "it cannot".
	For string
	// Vital is set where a worker stops without it.
	Vital bool
	// Makes names a stream or the consumer. The need is vital only while that is missing.
	Makes string
}

// Streams names those of a namespace, the ledger's and the journal among them.
func (n Names) Streams() []string { return n.streams() }

// InboxNeed is the subscription without which no request gets its answer.
var InboxNeed = Need{Subject: "_INBOX.>", Subscribe: true, For: "get any answer", Vital: true}

// Needs lists what a worker and the commands publish and subscribe to.
func (n Names) Needs() []Need {
	vital := func(subject, purpose string) Need {
		return Need{Subject: subject, For: purpose, Vital: true}
	}
	return slices.Concat(n.apiNeeds(), []Need{
		InboxNeed,
		vital(n.AckSubjects(), "acknowledge events"),
		vital(n.PutSubject("header"), "write to the ledger"),
		vital(n.PutSubject(">"), "write to the ledger"),
		vital(n.JournalSubject(">"), "write to the journal"),
		vital(n.BustSubject(), "publish cache-busts"),
		vital(n.DeadLetterSubject(), "store dead letters"),
		{Subject: n.EventSubject(events.TypeGrantChanged), For: publishEvents},
		{Subject: n.EventSubject(events.TypeTupleAdopted), For: publishEvents},
		{Subject: n.EventSubject(events.TypeDeadLetterDropped), For: dropLetters},
		{Subject: "_INBOX.>", For: "send receipts, or its status"},
		{Subject: n.StatusSubject(), For: "ask the replicas for their status"},
		{Subject: n.StatusSubject(), Subscribe: true, For: "be asked for its status"},
		{Subject: n.QuestionSubject(), For: "explain without loading the ledger"},
		{Subject: n.QuestionSubject(), Subscribe: true, For: "answer explain and access"},
		{Subject: n.BustSubject(), Subscribe: true, For: "hear cache-busts at once"},
	})
}

const (
	publishEvents = "publish events, as HTTP, the outbox and the drift watch do"
	dropLetters   = "drop or redrive a dead letter"
)

// AckSubjects is where the durable consumer takes its acks.
func (n Names) AckSubjects() string {
	return "$JS.ACK." + n.EventStream() + "." + n.Durable() + ".*.*.*.*.*"
}

func (n Names) apiNeeds() []Need {
	var needs []Need
	add := func(request string, need Need) {
		need.Subject = n.APISubject(request)
		needs = append(needs, need)
	}
	read := Need{For: "read its streams", Vital: true}
	for _, stream := range n.streams() {
		add("STREAM.INFO."+stream, Need{For: "look up its streams", Vital: true})
		add("STREAM.CREATE."+stream, Need{For: "create its streams", Makes: stream})
		add("CONSUMER.CREATE."+stream+".*", read)
		add("CONSUMER.MSG.NEXT."+stream+".*", read)
		add("CONSUMER.DELETE."+stream+".*", Need{For: "remove its readers when it is done"})
		if stream != n.JournalStream() {
			add("STREAM.UPDATE."+stream, Need{For: "mark or resize its streams"})
		}
		add(messageGet+stream, Need{
			For:   "get single messages",
			Vital: stream == n.EventStream() || stream == n.LedgerStream(),
		})
	}
	durable := n.EventStream() + "." + n.Durable()
	add("CONSUMER.CREATE."+durable, Need{For: "create its consumer", Makes: n.Durable()})
	add("CONSUMER.INFO."+durable, Need{For: "look up its consumer", Vital: true})
	add("CONSUMER.MSG.NEXT."+durable, Need{For: "fetch events", Vital: true})
	// A reader of one subject has that subject in its request.
	add("CONSUMER.CREATE."+n.EventStream()+".*."+n.EventSubject(events.TypeDeadLetterDropped), read)
	add("STREAM.PURGE."+n.LedgerStream(), Need{For: "compact the ledger"})
	add("STREAM.MSG.DELETE."+n.DeadLetterStream(), Need{For: dropLetters})
	return needs
}

// feedsNeeds lists what it takes to read an application's streams, and to redrive their letters.
func (n Names) feedsNeeds(feeds []Feed) []Need {
	if len(feeds) == 0 {
		return nil
	}
	needs := []Need{
		{Subject: n.MappingSubject(), For: "ask a replica for its mapping"},
		{Subject: n.MappingSubject(), Subscribe: true, For: "be asked for its mapping"},
	}
	for _, f := range feeds {
		consumer := f.Stream + "." + n.FeedConsumer(f)
		purpose := "read the stream of the input " + f.Input
		acks := "$JS.ACK." + consumer + ".*.*.*.*.*"
		needs = append(needs, Need{Subject: acks, For: purpose, Vital: true})
		for _, request := range []string{
			"STREAM.INFO." + f.Stream,
			messageGet + f.Stream,
			"CONSUMER.CREATE." + consumer,
			"CONSUMER.INFO." + consumer,
			"CONSUMER.MSG.NEXT." + consumer,
			"CONSUMER.DELETE." + consumer,
		} {
			needs = append(needs, Need{Subject: n.APISubject(request), For: purpose})
		}
	}
	return needs
}
