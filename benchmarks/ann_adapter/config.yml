float:
  any:
    - name: falconnpp
      module: ann_benchmarks.algorithms.falconnpp
      constructor: FalconnPP
      docker_tag: ann-benchmarks-falconnpp
      disabled: false
      base_args: ["@metric"]
      run_groups:
        defaults:
          arg_groups: [{ storage: [Flat, SQ8] }]
          args: {}
          query_args: [[0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999]]
