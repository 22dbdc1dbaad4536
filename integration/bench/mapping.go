package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

const (
	mappingTarget = 1.15
	senders       = 16
	benchToken    = "bench"
)

// benchMapping has an entry that each message passes by, and one that it takes.
const benchMapping = `
inputs:
  app:
    %s
    id: body.id
    time: body.at
    map:
      - when: body.type == "agent.deleted"
        emit:
          type: resource-deleted
          data: {resource: "agent:${body.agent}"}
      - when: body.type == "agent.shared"
        emit:
          type: grant-changed
          data:
            subject: "user:${body.user}"
            relation: reader
            resource: "agent:${body.agent}"
            action: grant
`

// transport sends the same grants with a mapping or without one.
type transport struct {
	key, name string
	// prepare starts a worker, and returns a function that stores every event.
	prepare func(s *site, all []events.Event, mapped bool) (send func())
	// target is 0 where the ratio also counts a second pass through NATS.
	target float64
}

func (b *bench) mapping() {
	for _, t := range []transport{
		{"mapped-http", "a mapping over HTTP, against events over HTTP", overHTTP, mappingTarget},
		{"mapped-stream", "a mapping from a stream, against events in ours", overNATS, 0},
	} {
		if b.chosen[t.key] {
			b.mappedAgainstPlain(t)
		}
	}
}

// mappedAgainstPlain takes turns, so that each ratio compares runs of the same round.
func (b *bench) mappedAgainstPlain(t transport) {
	all := history(part(2), grants)
	tuples := oracle.Tuples(all)
	spent := map[bool]samples{}
	for range *rounds {
		for _, mapped := range []bool{false, true} {
			run := func(s *site) {
				send := t.prepare(s, all, mapped)
				_, each := s.rate(len(all), func() {
					send()
					s.drain()
				})
				spent[mapped] = append(spent[mapped], each[inWorker])
				s.verify(tuples)
			}
			if !b.repeat(t.name, 1, *limit, run) {
				return
			}
		}
	}
	measured := fmt.Sprintf("%s µs of the worker's processor time an event, against %.0f",
		spent[true].text("%.0f"), spent[false].median())
	ratios := spent[true].over(spent[false])
	if t.target == 0 {
		b.compare(t.name, measured, ratios)
		return
	}
	b.atMost(t.name, measured, ratios, t.target)
}

// ownMessage is a grant as an application would say it.
func ownMessage(event events.Event) []byte {
	grant, _ := event.Data.(events.GrantChanged)
	return must(json.Marshal(map[string]string{
		"id":    event.ID,
		"at":    event.Time.Format(time.RFC3339Nano),
		"type":  "agent.shared",
		"user":  strings.TrimPrefix(grant.Subject, "user:"),
		"agent": strings.TrimPrefix(grant.Resource, "agent:"),
	}))
}

// mappingFlags writes the mapping, with one more line in its input.
func (s *site) mappingFlags(line string) []string {
	path := filepath.Join(s.dir, "mapping.yaml")
	check(os.WriteFile(path, fmt.Appendf(nil, benchMapping, line), 0o600))
	return []string{"--mapping", path, "--publish-token", benchToken}
}

// overHTTP makes one request for each event, as a webhook does.
func overHTTP(s *site, all []events.Event, mapped bool) (send func()) {
	url := s.startWorker(s.mappingFlags("")...).URL
	path, encode := "/v1/events", func(e events.Event) []byte { return must(e.MarshalJSON()) }
	if mapped {
		path, encode = "/v1/inputs/app", ownMessage
	}
	return func() {
		client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: senders}}
		defer client.CloseIdleConnections()
		var requests errgroup.Group
		requests.SetLimit(senders)
		for _, event := range all {
			requests.Go(func() error {
				return catch(func() { s.post(client, url+path, encode(event)) })
			})
		}
		check(requests.Wait())
	}
}

func (s *site) post(client *http.Client, url string, body []byte) {
	request := must(http.NewRequestWithContext(s.ctx, http.MethodPost, url, bytes.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+benchToken)
	response, err := client.Do(request)
	check(err)
	defer func() { _ = response.Body.Close() }()
	text := must(io.ReadAll(response.Body))
	if response.StatusCode != http.StatusAccepted {
		check(fmt.Errorf("%s: %s", response.Status, text))
	}
}

func overNATS(s *site, all []events.Event, mapped bool) (send func()) {
	if !mapped {
		s.startWorker()
		return func() { s.send(all...) }
	}
	feed := broker.Feed{Input: "app", Stream: "APP_" + s.name}
	subject := "app." + s.name
	config := jetstream.StreamConfig{Name: feed.Stream, Subjects: []string{subject}}
	must(s.broker.JS.CreateStream(s.ctx, config))
	s.startWorker(s.mappingFlags("stream: " + feed.Stream)...)
	return func() {
		defer func() { _ = s.broker.JS.DeleteStream(s.ctx, feed.Stream) }()
		for first := 0; first < len(all); first += broker.MaxInFlight {
			var messages []*nats.Msg
			for _, event := range all[first:min(first+broker.MaxInFlight, len(all))] {
				messages = append(messages, &nats.Msg{Subject: subject, Data: ownMessage(event)})
			}
			for _, result := range s.broker.StoreAll(s.ctx, messages) {
				check(result.Err)
			}
		}
		s.until(func() bool {
			floor, err := s.broker.FeedFloor(s.ctx, feed)
			return err == nil && floor == uint64(len(all))
		})
	}
}
