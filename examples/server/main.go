// Server is a small HTTP service whose data lies outside the garbage collector.
// It keeps texts in a cache, counts their words in an arena, and restarts warm.
//
//	go run ./examples/server -snapshot texts.snapshot
//	curl -T README.md localhost:8080/texts/readme
//	curl localhost:8080/texts/readme/words
//	curl localhost:8080/texts/readme/reads
//	curl -X DELETE 'localhost:8080/texts?prefix=read'
//	curl localhost:8080/stats
//	go tool pprof -top localhost:8080/debug/pprof/offheap
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"
)

func main() {
	address := flag.String("listen", "localhost:8080", "the `address` to serve on")
	snapshot := flag.String("snapshot", "", "the `file` that keeps the texts between runs")
	flag.Parse()
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("serving on", listener.Addr())
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := serve(ctx, listener, limits{texts: 256 << 20, requests: 64 << 20}, *snapshot); err != nil {
		log.Fatal(err)
	}
}

// serve serves until ctx is done. The snapshot's path may be empty.
func serve(ctx context.Context, listener net.Listener, l limits, snapshot string) error {
	s, err := newService(l)
	if err != nil {
		return err
	}
	if snapshot != "" {
		// The file is replaced at the end, so one that is no snapshot must stop the start.
		if err := s.texts.LoadFile(snapshot); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return errors.Join(err, s.close())
		}
	}
	server := &http.Server{Handler: s.routes(), ReadTimeout: time.Minute, WriteTimeout: time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	// The memory must outlive the requests that use it, and Shutdown waits for them.
	err = errors.Join(err, server.Shutdown(context.Background()))
	if snapshot != "" {
		err = errors.Join(err, s.texts.SaveFile(snapshot))
	}
	return errors.Join(err, s.close())
}
