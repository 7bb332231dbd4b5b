package main

import (
	"compress/gzip"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// start serves on loopback, and returns a function that makes a request.
func start(t *testing.T, l limits, snapshot string) func(method, path, body string) (int, string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- serve(ctx, listener, l, snapshot) }()
	client := &http.Client{Transport: new(http.Transport)}
	t.Cleanup(func() {
		client.CloseIdleConnections()
		stop()
		assert.NoError(t, <-done)
	})
	return func(method, path, body string) (int, string) {
		request, err := http.NewRequest(method, "http://"+listener.Addr().String()+path, strings.NewReader(body))
		require.NoError(t, err)
		response, err := client.Do(request)
		require.NoError(t, err)
		defer response.Body.Close()
		answer, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		return response.StatusCode, string(answer)
	}
}

func TestClientsStoreAndReadTextsSideBySide(t *testing.T) {
	call := start(t, ample, "")
	var clients sync.WaitGroup
	for n := 1; n <= 8; n++ {
		clients.Go(func() {
			path, text := fmt.Sprint("/texts/", n), strings.Repeat("to be or not to be ", 100*n)
			status, _ := call("PUT", path, text)
			assert.Equal(t, http.StatusNoContent, status)
			_, answer := call("GET", path, "")
			assert.Equal(t, text, answer)
			_, answer = call("GET", path+"/words", "")
			assert.Equal(t, fmt.Sprintf("%d words, 4 different\n", 600*n), answer)
		})
	}
	clients.Wait()
	status, _ := call("GET", "/texts/none", "")
	assert.Equal(t, http.StatusNotFound, status)

	var r report
	_, answer := call("GET", "/stats", "")
	require.NoError(t, json.Unmarshal([]byte(answer), &r))
	assert.EqualValues(t, []uint64{16, 9}, []uint64{r.Texts.Hits, r.Texts.Misses})
	assert.EqualValues(t, 16<<20, r.Requests.Limit)
	assert.NotZero(t, r.Requests.Peak)
}

var ample = limits{texts: 16 << 20, requests: 16 << 20}

func answerOf(_ int, answer string) string { return answer }

func TestCountsFollowTheirText(t *testing.T) {
	call := start(t, ample, "")
	call("PUT", "/texts/other", "stays")
	for _, text := range []string{"a", "a b"} {
		call("PUT", "/texts/one", text)
		words := len(strings.Fields(text))
		var clients sync.WaitGroup
		for range 8 {
			clients.Go(func() {
				call("GET", "/texts/one", "")
				assert.Equal(t, fmt.Sprintf("%d words, %[1]d different\n", words), answerOf(call("GET", "/texts/one/words", "")))
			})
		}
		clients.Wait()
	}
	assert.Equal(t, "16\n", answerOf(call("GET", "/texts/one/reads", "")))

	assert.Equal(t, "1 deleted\n", answerOf(call("DELETE", "/texts?prefix=on", "")))
	assert.Equal(t, "no such text\n", answerOf(call("GET", "/texts/one/words", "")))
	assert.Equal(t, "0\n", answerOf(call("GET", "/texts/one/reads", "")))
	assert.Equal(t, "stays", answerOf(call("GET", "/texts/other", "")))
}

func TestTextsOutlastARestart(t *testing.T) {
	snapshot := filepath.Join(t.TempDir(), "snapshot")
	t.Run("first run", func(t *testing.T) { start(t, ample, snapshot)("PUT", "/texts/one", "kept") })
	assert.Equal(t, "kept", answerOf(start(t, ample, snapshot)("GET", "/texts/one", "")))
}

func TestAFileThatIsNoSnapshotIsLeftAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notes")
	require.NoError(t, os.WriteFile(path, []byte("someone's notes"), 0o600))
	assert.ErrorContains(t, serve(t.Context(), nil, ample, path), "bad snapshot")
	notes, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, "someone's notes", string(notes))
}

func TestATextPastALimitIsRefusedAndTheServiceWorksOn(t *testing.T) {
	for want, l := range map[int]limits{
		http.StatusRequestEntityTooLarge: {texts: 1 << 20, requests: 16 << 20},
		http.StatusServiceUnavailable:    {texts: 16 << 20, requests: 600 << 10},
	} {
		call := start(t, l, "")
		status, _ := call("PUT", "/texts/long", strings.Repeat("x", 600<<10))
		assert.Equal(t, want, status)
		status, _ = call("PUT", "/texts/short", "x")
		assert.Equal(t, http.StatusNoContent, status)
	}
}

func TestTheProfileNamesTheHandlerThatAllocated(t *testing.T) {
	call := start(t, limits{texts: 64 << 20, requests: 128 << 20}, "")
	call("PUT", "/texts/long", strings.Repeat("x", 20<<20)) // too large to go unsampled
	_, answer := call("GET", "/debug/pprof/offheap", "")
	zipped, err := gzip.NewReader(strings.NewReader(answer))
	require.NoError(t, err)
	profile, err := io.ReadAll(zipped)
	require.NoError(t, err)
	assert.Contains(t, string(profile), "putText")
}
