package httpapi

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
)

//go:embed page
var pageFiles embed.FS

// statusPage is one document, with a policy that lets only its own script and style run.
var statusPage = sync.OnceValues(func() (html, policy string) {
	style := readPageFiles("page.css", "questions.css", "picture.css")
	// Each script may use those before it.
	script := "\"use strict\";\n" + readPageFiles("text.js", "api.js", "status.js", "picture.js",
		"answers.js", "questions.js", "page.js")
	inline := strings.NewReplacer("/* page.css */", style, "/* page.js */", script)
	directives := []string{
		"default-src 'none'",
		"style-src " + hashSource(style),
		"script-src " + hashSource(script),
		"connect-src 'self'",
		"img-src data:",
		"base-uri 'none'",
		"form-action 'none'",
		"frame-ancestors 'none'",
	}
	return inline.Replace(readPageFiles("index.html")), strings.Join(directives, "; ")
})

func readPageFiles(names ...string) string {
	var text strings.Builder
	for _, name := range names {
		content, _ := pageFiles.ReadFile("page/" + name) // It is embedded.
		text.Write(content)
	}
	// Browsers change the line ends before they hash the text.
	return strings.ReplaceAll(text.String(), "\r\n", "\n")
}

// hashSource is how a content security policy names one inline script or style.
func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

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
