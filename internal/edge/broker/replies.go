package broker

import (
	"strconv"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
)

// replies shares one subscription among all who wait for answers, since a server may allow a
// connection only a few.
type replies struct {
	mu sync.Mutex
	// subscription is nil while nobody listens.
	subscription *nats.Subscription
	prefix       string
	listeners    map[string]func(token string, body []byte)
	made         int
}

// Listen calls take with each message on a subject that is inbox and then a token without a dot.
func (b *Broker) Listen(
	take func(token string, body []byte),
) (inbox string, stop func(), err error) {
	r := &b.replies
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.subscription == nil {
		if err := r.subscribe(b.Conn); err != nil {
			return "", nil, err
		}
	}
	r.made++
	name := strconv.Itoa(r.made)
	r.listeners[name] = take
	return r.prefix + name + "-", sync.OnceFunc(func() { r.remove(name) }), nil
}

// subscribe uses the connection's own prefix only if it is under _INBOX, since the worker answers
// nowhere else. The caller holds r.mu.
func (r *replies) subscribe(conn *nats.Conn) error {
	prefix := conn.NewInbox() + "."
	if !strings.HasPrefix(prefix, nats.InboxPrefix) {
		prefix = nats.NewInbox() + "."
	}
	subscription, err := conn.Subscribe(prefix+"*", func(m *nats.Msg) {
		r.pass(strings.TrimPrefix(m.Subject, prefix), m.Data)
	})
	if err != nil {
		return err
	}
	// This fails only on a closed connection, and then the sending fails too.
	_ = subscription.SetPendingLimits(-1, -1)
	r.subscription = subscription
	r.prefix = prefix
	r.listeners = map[string]func(string, []byte){}
	return nil
}

func (r *replies) pass(address string, body []byte) {
	name, token, _ := strings.Cut(address, "-")
	r.mu.Lock()
	take := r.listeners[name]
	r.mu.Unlock()
	if take != nil {
		take(token, body)
	}
}

func (r *replies) remove(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.listeners, name)
	if len(r.listeners) == 0 {
		_ = r.subscription.Unsubscribe() // It fails only on a connection that is closed already.
		r.subscription = nil
	}
}
