package broker

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nuid"
)

const (
	// UserInfoSubject is where a server tells a user its own permissions.
	UserInfoSubject = "$SYS.REQ.USER.INFO"
	// AmpleSubscriptions is as many as CheckUser tries.
	AmpleSubscriptions = 32

	// reservedReply makes a server drop a message, once it has checked the subject's permission.
	reservedReply = "_R_.tuplesync-doctor"
	// trialBody is no request, ack, event or bust.
	trialBody = "tuplesync doctor tries a permission"
)

var errNoTrials = errors.New("NATS neither tells this user's permissions nor lets them be tried")

// User is what the connected server lets this connection do. The link of a leaf node may allow
// less, which no client can see.
type User struct {
	Denied []Need
	// Tried is set where the server did not tell the permissions, so that each was tried.
	Tried bool
	// Subscriptions is how many it may have, up to AmpleSubscriptions, or 0 if that is unknown.
	Subscriptions int
	// Clock is the server's, if it told the permissions.
	Clock Reading
}

// Reading is a server's time, and the local times between which it was read.
type Reading struct{ Asked, Shown, Answered time.Time }

// Ahead is the least by which the server's clock must be ahead. It is negative for one behind.
func (r Reading) Ahead() time.Duration {
	return max(r.Shown.Sub(r.Answered), 0) + min(r.Shown.Sub(r.Asked), 0)
}

// CheckUser finds the Needs that this connection is denied, with those of some feeds. Nothing is
// stored, and no subscriber gets a message. With an error, it returns what it had found.
//
// The connection must be new. One that was refused anything should then be closed, since Wrap would
// blame that refusal for any later silence.
func (b *Broker) CheckUser(feeds ...Feed) (user User, err error) {
	names := b.Names
	if names.Domain == b.Conn.ConnectedDomain() {
		// A server takes its own domain out of a subject before it checks the permission.
		names.Domain = ""
	}
	needs := slices.Concat(names.Needs(), names.feedsNeeds(feeds))
	for _, need := range needs {
		if need.Subscribe && b.deniesSubscription(sampleOf(need.Subject)) {
			user.Denied = append(user.Denied, need)
		}
	}
	var told *publishPermission
	if !slices.Contains(user.Denied, InboxNeed) {
		told, user.Clock = b.askPermission()
		user.Subscriptions = b.countSubscriptions()
	}
	allows := func(subject string) (bool, error) { return told.allows(subject), nil }
	if told == nil {
		user.Tried = true
		allows = b.tryPublish
		if !b.dropsTrials() {
			return user, errNoTrials
		}
	}
	for _, need := range needs {
		if need.Subscribe {
			continue
		}
		allowed, err := allows(sampleOf(need.Subject))
		if err != nil {
			return user, err
		}
		if !allowed {
			user.Denied = append(user.Denied, need)
		}
	}
	return user, nil
}

// sampleOf returns a subject that a pattern covers, and that nobody uses.
func sampleOf(pattern string) string {
	token := nuid.Next()
	return strings.NewReplacer("*", token, ">", token+"."+token).Replace(pattern)
}

// refusalOf returns what the server says against something that was sent, or nil. A refusal comes
// before the answer to the flush that follows.
func (b *Broker) refusalOf(send func() error) error {
	before := b.Conn.LastError()
	if err := send(); err != nil {
		return err
	}
	if err := b.Conn.FlushTimeout(timeout); err != nil {
		return err
	}
	if last := b.Conn.LastError(); !errors.Is(last, before) {
		return last
	}
	return nil
}

// trySubscription returns a function that ends the subscription, even with an error.
func (b *Broker) trySubscription(subject string) (end func(), err error) {
	var subscription *nats.Subscription
	err = b.refusalOf(func() (err error) {
		subscription, err = b.Conn.SubscribeSync(subject)
		return err
	})
	return func() { _ = subscription.Unsubscribe() }, err
}

func (b *Broker) deniesSubscription(subject string) bool {
	end, err := b.trySubscription(subject)
	end()
	return errors.Is(err, nats.ErrPermissionViolation)
}

func (b *Broker) countSubscriptions() int {
	for count := range AmpleSubscriptions {
		end, err := b.trySubscription(sampleOf(InboxNeed.Subject))
		defer end()
		if errors.Is(err, nats.ErrMaxSubscriptionsExceeded) {
			return count
		}
		if err != nil {
			return 0
		}
	}
	return AmpleSubscriptions
}

// askPermission returns nil where the server does not tell.
func (b *Broker) askPermission() (*publishPermission, Reading) {
	answers, err := b.Conn.SubscribeSync(sampleOf(InboxNeed.Subject))
	if err != nil {
		return nil, Reading{}
	}
	defer func() { _ = answers.Unsubscribe() }()
	asked := time.Now()
	ask := func() error { return b.Conn.PublishRequest(UserInfoSubject, answers.Subject, nil) }
	if b.refusalOf(ask) != nil {
		return nil, Reading{}
	}
	answer, err := answers.NextMsg(timeout)
	if err != nil {
		return nil, Reading{}
	}
	// The answer also names the user, which may be a token.
	var info struct {
		Server struct {
			Time time.Time `json:"time"`
		} `json:"server"`
		Data *struct {
			Permissions struct {
				Publish publishPermission `json:"publish"`
			} `json:"permissions"`
		} `json:"data"`
	}
	if json.Unmarshal(answer.Data, &info) != nil || info.Data == nil {
		return nil, Reading{}
	}
	clock := Reading{Asked: asked, Shown: info.Server.Time, Answered: time.Now()}
	return &info.Data.Permissions.Publish, clock
}

// dropsTrials shows that the server drops a trial, on subjects where one could do no harm.
func (b *Broker) dropsTrials() bool {
	harmless := []string{
		sampleOf(InboxNeed.Subject),
		b.APISubject("STREAM.INFO." + b.EventStream()),
	}
	for _, subject := range harmless {
		if allowed, err := b.tryPublish(subject); allowed || err != nil {
			return allowed
		}
	}
	return false
}

// tryPublish sends a message that the server refuses either way: for its subject, or else for its
// reply. The server logs that refusal.
func (b *Broker) tryPublish(subject string) (allowed bool, err error) {
	err = b.refusalOf(func() error {
		return b.Conn.PublishRequest(subject, reservedReply, []byte(trialBody))
	})
	switch {
	case err == nil:
		return false, errNoTrials
	case !errors.Is(err, nats.ErrPermissionViolation):
		return false, fmt.Errorf("try a permission: %w", err)
	}
	return strings.Contains(err.Error(), reservedReply), nil
}

// publishPermission is a user's, as the server tells it. With no Allow, all is allowed but Deny.
type publishPermission struct {
	Allow []string `json:"allow"`
	Deny  []string `json:"deny"`
}

func (p *publishPermission) allows(subject string) bool {
	matches := func(pattern string) bool { return covers(pattern, subject) }
	allowed := len(p.Allow) == 0 || slices.ContainsFunc(p.Allow, matches)
	return allowed && !slices.ContainsFunc(p.Deny, matches)
}

// covers matches a subject that has no wildcard. The client library exports no such function, and
// the server's would bring the whole server into the worker.
func covers(pattern, subject string) bool {
	wanted, tokens := strings.Split(pattern, "."), strings.Split(subject, ".")
	for i, want := range wanted {
		switch {
		case i == len(tokens):
			return false
		case want == ">":
			return true
		case want != "*" && want != tokens[i]:
			return false
		}
	}
	return len(wanted) == len(tokens)
}
