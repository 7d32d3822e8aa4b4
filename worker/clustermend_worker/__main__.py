from clustermend_worker.cli import main

main()
