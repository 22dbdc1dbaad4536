package doctor

import "strings"

func (s seen) judgeInputs(r *Report) {
	switch {
	case s.mapping.err != nil:
		for problem := range strings.Lines(s.mapping.err.Error()) {
			r.add(Error, mappingFile, strings.TrimSpace(problem),
				"mend that, since a worker does not start with it")
		}
	case s.mapping.value != "":
		r.pass(mappingFile, "%s can be used, and its secrets are set", s.mapping.value)
	}
	for _, err := range s.nats.feeds {
		if err != nil {
			r.addFailure(Warning, inputStreams, err, "mend that, or the input's messages wait")
		}
	}
	if len(s.nats.feeds) > 0 {
		r.pass(inputStreams, "the stream of every input can be read")
	}
}
