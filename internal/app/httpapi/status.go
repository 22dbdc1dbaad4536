package httpapi

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/status"
)

const shownDeadLetters = 20

//go:embed page
var pageFiles embed.FS

// statusPage is one document, with a policy that lets only its own script and style run.
var statusPage = sync.OnceValues(func() (html, policy string) {
	read := func(name string) (text, source string) {
		content, _ := pageFiles.ReadFile("page/" + name) // It is embedded.
		// Browsers hash the text after they have changed its line ends.
		text = strings.ReplaceAll(string(content), "\r\n", "\n")
		sum := sha256.Sum256([]byte(text))
		return text, "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	html, _ = read("index.html")
	style, styleSource := read("page.css")
	script, scriptSource := read("page.js")
	return strings.NewReplacer("/* page.css */", style, "/* page.js */", script).Replace(html), fmt.Sprintf(
		"default-src 'none'; style-src %s; script-src %s; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
		styleSource, scriptSource)
})

// page holds no data. A browser cannot send a token with a link, so it gets the same page
// with a 401, and the page then asks for its data with the token from the link's fragment.
func (s *Server) page(c call) error {
	code := http.StatusOK
	if _, err := s.authorize(c, readToken); err != nil {
		if p, _ := errors.AsType[*problem](err); p.Status != http.StatusUnauthorized {
			return err
		}
		code = http.StatusUnauthorized
	}
	html, policy := statusPage()
	c.reply.Header().Set("Content-Type", "text/html; charset=utf-8")
	c.reply.Header().Set("Content-Security-Policy", policy)
	c.reply.WriteHeader(code)
	_, _ = io.WriteString(c.reply, html)
	return nil
}

func (s *Server) status(c call) error {
	b := s.Broker()
	if b == nil {
		return notYet("NATS")
	}
	var (
		reply struct {
			status.Report
			Letters []deadletter.Letter `json:"latest_dead_letters"`
		}
		err error
	)
	if reply.Report, err = s.gatherer.Gather(c.Context(), b); err != nil {
		return err
	}
	if store := s.Store(); store != nil {
		reply.Store.Name, reply.Model = store.Name, store.Model().ID
	}
	if reply.Letters, err = deadletter.Latest(c.Context(), b, shownDeadLetters); err != nil {
		return err
	}
	return c.answer(http.StatusOK, reply)
}

func (s *Server) explain(c call) error {
	key := tuple.Key{User: c.query.Get("subject"), Relation: c.query.Get("relation"), Object: c.query.Get("object")}
	if err := explain.CheckQuestion(key); err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	l := s.Ledger()
	if l == nil {
		return notYet("the ledger")
	}
	explanation, err := explain.Tuple(c.Context(), l, s.Store(), key)
	if err != nil {
		return err
	}
	return c.answer(http.StatusOK, explanation)
}
