package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/heapwright/heapwright/alloc"
	"github.com/heapwright/heapwright/alloc/buffers"
	"github.com/heapwright/heapwright/alloc/hashmap"
	"github.com/heapwright/heapwright/bump"
	"github.com/heapwright/heapwright/offheap/cache"
)

var errNoText = errors.New("no such text")

// kind is the start of a key. The cache has an entry of each kind for a name.
type kind string

const (
	textKind  kind = "text/"
	wordsKind kind = "words/" // the answer to /words
	readsKind kind = "reads/" // a counter
)

func (k kind) key(name string) []byte { return []byte(string(k) + name) }

func (s *service) putText(arena *bump.Arena, w http.ResponseWriter, r *http.Request) error {
	body, err := buffers.NewBuffer(arena)
	if err != nil {
		return err
	}
	if _, err := io.Copy(body, r.Body); err != nil {
		return err
	}
	name := r.PathValue("name")
	if err := s.texts.Set(textKind.key(name), body.Bytes()); err != nil {
		return err
	}
	// This also keeps a count of the old text that is still running from being stored.
	s.texts.Delete(wordsKind.key(name))
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// copyText copies a text to the arena, so that a slow client holds none of the cache.
func (s *service) copyText(arena *bump.Arena, name string) (text []byte, err error) {
	if !s.texts.View(textKind.key(name), func(value []byte) { text, err = alloc.CloneSlice(arena, value) }) {
		return nil, errNoText
	}
	return text, err
}

func (s *service) getText(arena *bump.Arena, w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("name")
	text, err := s.copyText(arena, name)
	if err != nil {
		return err
	}
	if err := s.texts.Update(readsKind.key(name), increment); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Write(text) // a failure means that the client has gone
	return nil
}

func increment(old cache.Item, _ bool) (cache.Item, bool) {
	count, _ := binary.Uvarint(old.Value) // 0 if there is none
	return cache.Item{Value: binary.AppendUvarint(old.Value[:0], count+1)}, true
}

// getReads peeks, so that watching a counter neither keeps it nor adds to the hits.
func (s *service) getReads(w http.ResponseWriter, r *http.Request) {
	item, _ := s.texts.Peek(nil, readsKind.key(r.PathValue("name")))
	count, _ := binary.Uvarint(item.Value)
	fmt.Fprintln(w, count)
}

// getWords counts a text's words once, however many clients ask at the same time.
func (s *service) getWords(arena *bump.Arena, w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("name")
	// The load uses this request's arena, so the request must not leave before it ends.
	ctx := context.WithoutCancel(r.Context())
	answer, err := s.texts.GetOrLoad(ctx, nil, wordsKind.key(name), func(context.Context) (cache.Item, error) {
		answer, err := s.countWords(arena, name)
		return cache.Item{Value: answer}, err
	})
	if err == nil {
		w.Write(answer)
	}
	return err
}

func (s *service) countWords(arena *bump.Arena, name string) ([]byte, error) {
	text, err := s.copyText(arena, name)
	if err != nil {
		return nil, err
	}
	seen, err := hashmap.New[string, struct{}](arena)
	if err != nil {
		return nil, err
	}
	words := 0
	for word := range bytes.FieldsSeq(text) {
		if err := seen.Set(string(word), struct{}{}); err != nil {
			return nil, err
		}
		words++
	}
	return fmt.Appendf(nil, "%d words, %d different\n", words, seen.Len()), nil
}

// deleteTexts deletes the texts whose names have a prefix, and gives their memory back.
func (s *service) deleteTexts(w http.ResponseWriter, r *http.Request) {
	deleteAll := func(k kind) int {
		prefix := k.key(r.FormValue("prefix"))
		return s.texts.DeleteFunc(func(key, _ []byte) bool { return bytes.HasPrefix(key, prefix) })
	}
	deleted := deleteAll(textKind) // first, so that nothing is counted anew
	deleteAll(wordsKind)
	deleteAll(readsKind)
	s.texts.Trim()
	fmt.Fprintln(w, deleted, "deleted")
}
